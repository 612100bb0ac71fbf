"""What a user waits for besides the work: a small job's first run and its later ones, and the demo.

    python scripts/bench_startup.py [--quick]

The first run has an empty compile cache. The demo's also has an empty cache of jars, so it includes
their download. --quick leaves the demo out.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import NEOHERGM, measure, print_table

JOBS = {
    "fit": ("edges + nodematch(kind) + twopath", "--blocks", 4),
    "select": ("--feature", "kind"),
    "systemicness": (),
    "outbreak": (1,),
    "protect": (),
}


def write_small_network(folder: Path) -> list[object]:
    """400 nodes in four groups, and about 2,000 links; returns the flags that read them."""
    rng = np.random.default_rng(0)
    group = np.arange(400) // 100
    sources, targets = np.nonzero(rng.random((400, 400)) < 0.002 + 0.04 * (group[:, None] == group))
    pd.DataFrame({"source": sources, "target": targets}).to_csv(folder / "links.csv", index=False)
    pd.DataFrame({"kind": rng.choice(["a", "b"], 400)}).to_csv(folder / "n.csv", index_label="id")
    return ["--file", folder / "links.csv", "--nodes", folder / "n.csv"]


def twice(name: str, command: list[object]) -> dict[str, object]:
    first, later = measure(command), measure(command)
    return {
        "command": name,
        "first run, s": first.failure or first.seconds,
        "second run, s": later.failure or later.seconds,
        "MB": later.megabytes,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="leave the demo out")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def neohergm(job: str) -> list[object]:
            places = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "NEOHERGM_HOME")
            return ["env", *(f"{each}={folder / job / each}" for each in places), *NEOHERGM]

        files = write_small_network(folder)
        rows = [twice(job, [*neohergm(job), job, *words, *files]) for job, words in JOBS.items()]
        if not quick:
            try:
                rows.append(twice("demo", [*neohergm("demo"), "demo", "--report", folder / "r"]))
            finally:
                measure([*neohergm("demo"), "db", "stop"])
    print_table("First and later runs", rows)


if __name__ == "__main__":
    main()
