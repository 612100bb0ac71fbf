"""Stopping a fit and taking it up again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from neohergm.blocks import checkpoint, estimation, runs
from neohergm.errors import NeohergmError, NeohergmWarning
from scripts.planted import Shape, planted
from tests.blocks.cases import CLEAR, MURKY, find, same_fit

KILLED_FIT = """
import os, signal, sys
from neohergm.blocks import runs, checkpoint
from tests.blocks.cases import MURKY, find

checkpoint._MIN_SECONDS_BETWEEN_SAVES = checkpoint._MIN_WORK_TO_SAVE_RATIO = 0
iterate = runs.iterate
runs.iterate = lambda model, update, run, **options: (
    os.kill(os.getpid(), signal.SIGKILL)
    if len(run.trace) == 5
    else iterate(model, update, run, **options)
)
find(MURKY, blocks=6, checkpoint=sys.argv[1])
"""


def count_iterations(monkeypatch, interrupt_at=None):
    done, iterate = [], runs.iterate

    def counted(*arguments, **options):
        done.append(1)
        if len(done) == interrupt_at:
            raise KeyboardInterrupt
        return iterate(*arguments, **options)

    monkeypatch.setattr(runs, "iterate", counted)
    return done


def test_a_killed_fit_resumes_to_the_same_result(tmp_path, monkeypatch):
    unbroken = find(MURKY, blocks=6)
    command = [sys.executable, "-c", KILLED_FIT, tmp_path / "state"]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], timeout=120).returncode == -9
    done = count_iterations(monkeypatch)
    assert same_fit(find(MURKY, blocks=6, checkpoint=tmp_path / "state"), unbroken)
    assert len(done) == unbroken.figures["iterations"] - 4


@pytest.mark.parametrize(
    "settings",
    [{"blocks": 4, "update": "mm", "block_model": "tied"}, {"blocks": [4, 6], "restarts": 2}],
)
def test_an_interrupted_search_repeats_no_work(tmp_path, monkeypatch, settings):
    monkeypatch.setattr(checkpoint, "_MIN_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(checkpoint, "_MIN_WORK_TO_SAVE_RATIO", 0)
    done = count_iterations(monkeypatch)
    unbroken = find(MURKY, **settings)
    total = len(done)
    count_iterations(monkeypatch, interrupt_at=total - 2)
    with pytest.raises(KeyboardInterrupt):
        find(MURKY, checkpoint=tmp_path / "state", **settings)
    assert same_fit(find(MURKY, checkpoint=tmp_path / "state", **settings), unbroken)
    assert len(done) == 2 * total


def test_a_fit_can_be_given_more_iterations(tmp_path):
    with pytest.warns(NeohergmWarning):
        find(MURKY, blocks=6, iterations=3, checkpoint=tmp_path / "state")
    assert same_fit(find(MURKY, blocks=6, checkpoint=tmp_path / "state"), find(MURKY, blocks=6))


@pytest.mark.parametrize("last_bits", [-1e-15, 1e-15])
def test_a_bound_saved_by_another_processor_does_not_make_the_trace_fall(tmp_path, last_bits):
    path = tmp_path / "state.npz"
    unbroken = find(CLEAR, blocks=5, checkpoint=path)
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | {"converged": False})
    arrays["trace"] *= 1 + last_bits
    np.savez(path, **arrays)
    resumed = find(CLEAR, blocks=5, checkpoint=path)
    assert resumed.figures["iterations"] > unbroken.figures["iterations"]
    assert resumed.tables["trace"]["lower_bound"].is_monotonic_increasing


def test_another_fit_s_checkpoint_is_refused_and_kept(tmp_path):
    path = tmp_path / "state"
    find(CLEAR, blocks=5, checkpoint=path)
    content = path.read_bytes()
    with pytest.raises(NeohergmError, match="another graph"):
        find(planted(CLEAR, seed=1), blocks=5, checkpoint=path)
    with pytest.raises(NeohergmError, match="another choice of blocks"):
        find(CLEAR, blocks=4, checkpoint=path)
    with pytest.raises(NeohergmError, match="another choice of seed"):
        find(CLEAR, blocks=5, seed=1, checkpoint=path)
    assert path.read_bytes() == content


def test_a_newer_format_and_other_files_are_refused_and_kept(tmp_path):
    newer, text, array = tmp_path / "newer.npz", tmp_path / "notes.txt", tmp_path / "array.npy"
    np.savez(newer, header=json.dumps({"version": checkpoint.CHECKPOINT_VERSION + 1}))
    with pytest.raises(NeohergmError, match="upgrade neohergm"):
        find(CLEAR, blocks=5, checkpoint=newer)
    text.write_text("mine")
    np.save(array, [1])
    for path in (text, array, tmp_path):
        with pytest.raises(NeohergmError, match="not a readable checkpoint"):
            find(CLEAR, blocks=5, checkpoint=path)
    with pytest.raises(NeohergmError, match="Cannot write"):
        find(CLEAR, blocks=5, checkpoint=text / "state")
    assert text.read_text() == "mine"


def test_a_fit_that_chose_its_number_of_blocks_resumes_to_the_same_result(tmp_path):
    settings = {"degree_corrected": True}
    with pytest.warns(NeohergmWarning):
        find(Shape(300, 2_400, 4), iterations=1, checkpoint=tmp_path / "state", **settings)
    resumed = find(Shape(300, 2_400, 4), checkpoint=tmp_path / "state", **settings)
    unbroken = find(Shape(300, 2_400, 4), **settings)
    assert same_fit(resumed, unbroken)
    assert resumed.notes == unbroken.notes


@pytest.mark.parametrize("chosen_now", [None, 2, 7])
def test_a_degree_corrected_checkpoint_of_0_2_0_resumes(tmp_path, monkeypatch, chosen_now):
    """That version chose the number of blocks, and stopped after one iteration. Never remake it."""
    path = shutil.copy(Path(__file__).parent / "fixtures" / "checkpoint-0.2.0.npz", tmp_path)
    with np.load(path) as archive:
        saved, count = archive["trace"].tolist(), archive["blocks"].max() + 1
    if chosen_now:
        choose = estimation.choose_block_count
        monkeypatch.setattr(
            estimation,
            "choose_block_count",
            lambda *arguments: choose(*arguments)._replace(block_count=chosen_now),
        )
    partition = find(Shape(120, 700, 4, 0.5, tail=1.5), degree_corrected=True, checkpoint=path)
    trace = partition.tables["trace"]["lower_bound"]
    assert trace[:2].tolist() == saved
    assert trace.is_monotonic_increasing
    assert (partition.figures["converged"], partition.figures["blocks"]) == (True, count)
