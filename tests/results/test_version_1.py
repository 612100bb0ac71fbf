"""Result folders and a checkpoint of format version 1, which every later release must open.

They are of the network below; the folders' plots are left out. Never make them again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import neohergm

STORED = Path(__file__).parent / "fixtures" / "version-1"
KINDS = ("fit", "select", "systemicness", "outbreak", "protect", "simulate", "gof")
FORMULA = "edges + nodematch(team) + twopath"


def network():
    """Two rings of eight packages with chords, and three links between the rings."""
    names = [f"p{number:02}" for number in range(16)]
    links = [
        (names[ring + place], names[ring + (place + step) % 8])
        for ring in (0, 8)
        for place in range(8)
        for step in (1, 2, 5)[: 2 + place % 2]
    ]
    links += [("p00", "p08"), ("p03", "p12"), ("p09", "p01")]
    nodes = pd.DataFrame({"id": names, "team": ["=a", "b", "b", "=a"] * 4})
    return neohergm.as_network(links, nodes)


@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_opens_whole(kind, tmp_path):
    result = neohergm.load_result(STORED / kind)
    assert result.kind == kind
    assert "\n" in result.summary()
    stored, opened = json.loads((STORED / kind / "summary.json").read_bytes()), result.to_dict()
    estimates = pd.DataFrame(stored.pop("estimates"))
    pd.testing.assert_frame_equal(pd.DataFrame(opened["estimates"]), estimates)
    del stored["format_version"]
    assert {name: opened[name] for name in stored} == stored

    result.save(tmp_path)
    for path in (STORED / kind).glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / path.name), pd.read_csv(path))


def test_stored_results_serve_later_analyses(tmp_path):
    fit = neohergm.load_result(STORED / "fit")
    again = neohergm.fit(network(), FORMULA, start=fit, errors="hessian")
    assert again.nodes["block"].tolist() == fit.nodes["block"].tolist()
    assert neohergm.simulate(network(), fit).network().node_count == 16
    folders = [STORED / kind for kind in ("fit", "select", "systemicness", "protect")]
    report = neohergm.write_report(folders, tmp_path / "report.html")
    assert "The packages fall into 2 blocks" in report.read_text(encoding="utf-8")


def test_a_checkpoint_is_taken_up(tmp_path):
    """It was left after one iteration. Its first bound is marked, to show that it was read."""
    path = Path(shutil.copy(STORED / "checkpoint.npz", tmp_path))
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays["trace"][0] -= 1000
    np.savez(path, **arrays)
    fit = neohergm.fit(
        network(), "edges + nodematch(team)", blocks=3, start="random", seed=3, checkpoint=path
    )
    trace = fit.tables["trace"]["lower_bound"]
    assert trace[:2].tolist() == arrays["trace"].tolist()
    assert len(trace) > 2
    assert trace.is_monotonic_increasing
    assert fit.figures["converged"]
