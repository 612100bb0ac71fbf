"""Run the benchmarks, each beside its peers, and print time, peak memory and accuracy.

python3 scripts/run.py benchmark [--quick] [AREA ...]

That installs the peers first. Each area is also a script of its own, with further flags.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

SCRIPTS = {
    path.stem.removeprefix("bench_"): path
    for path in sorted(Path(__file__).parent.glob("bench_*.py"))
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("areas", nargs="*", help=f"any of {', '.join(SCRIPTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="smaller inputs")
    flags = parser.parse_args()
    if unknown := set(flags.areas) - set(SCRIPTS):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(SCRIPTS)}")
    failed = [
        area
        for area in flags.areas or SCRIPTS
        if subprocess.call([sys.executable, SCRIPTS[area], *["--quick"] * flags.quick])
    ]
    sys.exit(f"These benchmarks failed: {', '.join(failed)}." if failed else 0)


if __name__ == "__main__":
    main()
