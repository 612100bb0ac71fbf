"""Results that are too large for one transaction, on a server with a low limit."""

import pytest

from neohergm.graphdb import connect, runs
from neohergm.graphdb.connection import TooLarge, Unreachable
from neohergm.graphdb.runs import publishing, stages, values
from tests.stored_runs import count, made_up, our_values


def wide(ids, number, steps=12):
    """A result in which every value is this number."""
    columns = {f"systemicness_{step}": number for step in range(1, steps + 1)}
    return made_up("systemicness", list(ids), **columns, systemicness=number)


def carried(graph):
    """The distinct values on the nodes, and how many values there are."""
    return graph.query(
        "MATCH (n:Package) UNWIND [name IN keys(n) WHERE name STARTS WITH 'hergm'] AS name "
        "RETURN collect(DISTINCT n[name]), count(*)"
    )[0].values()


def standing(graph):
    return [(run.id, run.status) for run in runs.list_runs(graph) if run.current]


@pytest.fixture
def staged(monkeypatch):
    """Every result goes in stages, two nodes at a time."""
    monkeypatch.setattr(stages, "is_far_too_large", lambda *_: True)
    monkeypatch.setattr(stages, "_LARGEST_BATCH", 2)


def test_values_are_the_current_runs_after_every_transaction(graph, staged, monkeypatch):
    old = runs.write_run(graph, wide("abc", 1, steps=5))
    seen, write_alone = [], stages.write_alone

    def watched(*arguments):
        outcome = write_alone(*arguments)
        seen.append((*standing(graph)[0], *carried(graph)))
        return outcome

    monkeypatch.setattr(stages, "write_alone", watched)
    monkeypatch.setattr(publishing, "write_alone", watched)
    new = runs.write_run(graph, wide("abc", 2, steps=3))
    assert seen == [
        (old, "partial", [1], 18),
        (new, "partial", [2], 3),
        (new, "partial", [2], 9),
        (new, "partial", [2], 12),
        (new, "complete", [2], 12),
    ]


def test_a_run_that_was_cut_short_is_not_in_place_and_the_next_needs_no_repair(
    graph, staged, monkeypatch
):
    def cut(*_, **__):
        raise Unreachable("Gone.")

    with monkeypatch.context() as patch, pytest.raises(Unreachable):
        patch.setattr(stages, "complete", cut)
        runs.write_run(graph, wide("abc", 1))
    assert our_values(graph) == {key: {"hergmSystemicness": 1} for key in "abc"}
    assert not runs.values_in_place(graph, runs.latest_run(graph, "systemicness"))
    runs.write_run(graph, wide("abc", 2))
    assert carried(graph) == [[2], 39]
    assert count(graph, "(:HergmRun {status: 'complete'})") == 2


def test_a_run_that_is_overtaken_writes_no_more(graph, staged, monkeypatch):
    complete = stages.complete

    def overtaken(*arguments, **keywords):
        runs.write_run(graph, wide("abc", 2, steps=0))
        complete(*arguments, **keywords)

    monkeypatch.setattr(stages, "complete", overtaken)
    runs.write_run(graph, wide("abc", 1))
    assert carried(graph) == [[2], 3]


def test_a_low_limit_leads_to_stages_and_at_last_to_a_refusal(server, database, monkeypatch):
    server.restart({"dbms.memory.transaction.total.max": "14m"})
    monkeypatch.setattr(values, "_BATCH", 1000)
    with connect() as restarted:
        graph = restarted._graph
        assert stages._memory_limit(graph) == 14 * 2**20
        graph.query(
            "UNWIND range(0, 15999) AS id CALL (id) { CREATE (:Package {id: id}) } "
            "IN TRANSACTIONS OF 2000 ROWS"
        )
        runs.write_run(graph, wide(range(2000), 1))
        run = runs.write_run(graph, wide(range(2000), 2))
        assert (standing(graph), carried(graph)) == ([(run, "complete")], [[2], 26_000])

        with pytest.raises(TooLarge, match=r"dbms\.memory\.transaction\.total\.max"):
            runs.write_run(graph, wide(range(16_000), 3))
        assert (standing(graph), carried(graph)) == ([(run, "complete")], [[2], 26_000])

        runs.remove_runs(graph, [run])
        assert (standing(graph), carried(graph)) == ([], [[], 0])
