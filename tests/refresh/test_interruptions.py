"""Refreshes in processes of their own, killed with SIGKILL or robbed of their server.

The processes are forked, so that they start with the imports done and the kernels loaded.
"""

import itertools
import multiprocessing
import os
import signal
import threading
from contextlib import contextmanager

import neo4j
import pytest

from neohergm.cli.main import main
from neohergm.graphdb import connect, reading, runs
from neohergm.graphdb.runs import publishing
from neohergm.graphdb.runs.values import property_names
from neohergm.refresh import refreshing
from tests.stored_runs import count, invoke, our_values

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

FORK = multiprocessing.get_context("fork")
STRIDE = int(os.environ.get("NEOHERGM_TEST_KILL_STRIDE") or 5)
"""A refresh is killed at every so-manieth statement; 1 tries them all."""


def settings(steps):
    return f'[fit]\nformula = "edges"\nblocks = 4\n[systemicness]\nsteps = {steps}\n'


@contextmanager
def refreshing_elsewhere(path, prepare):
    def run():
        prepare()
        main(["refresh", str(path)])

    process = FORK.Process(target=run)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def exit_code(process):
    process.join(120)
    return process.exitcode


def before_each_statement(act):
    """Have ``act(text)`` called before the driver sends a statement or a commit."""

    def watched(method):
        def call(self, *arguments, **keywords):
            act(str(arguments[0]) if arguments else "COMMIT")
            return method(self, *arguments, **keywords)

        return call

    for owner, name in (
        (neo4j.Session, "run"),
        (neo4j.Transaction, "run"),
        (neo4j.Transaction, "_commit"),
    ):
        setattr(owner, name, watched(getattr(owner, name)))


def die():
    os.kill(os.getpid(), signal.SIGKILL)


class Pause:
    """Holds another process where it calls a function, until it is told to go on."""

    def __init__(self, module, name):
        self.reached, self.go_on = FORK.Event(), FORK.Event()
        self.module, self.name = module, name

    def install(self):
        function = getattr(self.module, self.name)

        def paused(*arguments, **keywords):
            self.reached.set()
            self.go_on.wait(120)
            return function(*arguments, **keywords)

        setattr(self.module, self.name, paused)


def assert_whole(graph):
    """Each kind has one current run with all its parts, and the nodes carry just their values."""
    runs.locks.write_alone(graph, lambda _: None)  # A commit that was sent may still be under way.
    expected = {}
    for kind in ("fit", "systemicness"):
        assert count(graph, f"(:HergmRun {{kind: '{kind}', current: true}})") == 1
        nodes = runs.current_run(graph, kind).nodes
        for key, row in nodes.rename(columns=property_names(nodes)).set_index("id").iterrows():
            expected.setdefault(key, {}).update(row.dropna())
    assert our_values(graph) == expected
    fit = runs.current_run(graph, "fit", [])
    assert count(graph, "({current: true})-->(:HergmEstimate)") == len(fit.estimates)
    assert count(graph, "({current: true})-->(:HergmBlock)") == len(fit.tables["blocks"])


def assert_tidy(graph, server):
    assert count(graph, "(:HergmLock)") == 0
    assert count(graph, "(r:HergmRun WHERE r.status <> 'complete')") == 0
    assert count(graph, "(n:HergmEstimate|HergmBlock|HergmTable WHERE NOT (:HergmRun)-->(n))") == 0
    if server.has_gds:
        assert graph.query("CALL gds.graph.list() YIELD graphName") == []


@pytest.fixture
def outdated(scheduled):
    """One refresh has run, and graph and settings have changed since."""
    scheduled.load().configure(settings(5))
    scheduled.refresh()
    scheduled.add_links(20)
    scheduled.configure(settings(3))
    return scheduled


def test_a_kill_at_any_statement_leaves_whole_runs(outdated, server):
    for last in itertools.count(1, STRIDE):
        outdated.add_links(3)
        outdated.configure("[refresh]\nkeep = 1\n" + settings(2 + last % 3))
        sent = itertools.count(1)

        def prepare(sent=sent, last=last):
            before_each_statement(lambda _: next(sent) == last and die())

        with refreshing_elsewhere(outdated.path, prepare) as process:
            code = exit_code(process)
        assert_whole(outdated.graph)
        if code != -signal.SIGKILL:
            break
    assert code == 0
    assert last > 50
    assert_tidy(outdated.graph, server)


@pytest.mark.parametrize("delay", [0.001, 0.01])
def test_a_kill_during_a_commit_leaves_whole_runs(outdated, server, delay):
    def prepare():
        before_each_statement(lambda text: text == "COMMIT" and threading.Timer(delay, die).start())

    with refreshing_elsewhere(outdated.path, prepare) as process:
        assert exit_code(process) == -signal.SIGKILL
    assert_whole(outdated.graph)
    outdated.refresh()
    assert_whole(outdated.graph)
    assert_tidy(outdated.graph, server)


def test_the_next_refresh_drops_the_projection_of_a_killed_one(outdated, server):
    def prepare():
        reading.PROJECTED_LINKS = range(10**6)
        before_each_statement(lambda text: "gds.graph.drop" in text and die())

    with refreshing_elsewhere(outdated.path, prepare) as process:
        assert exit_code(process) == (-signal.SIGKILL if server.has_gds else 0)
    if server.has_gds:
        assert outdated.graph.query("CALL gds.graph.list() YIELD graphName")
    outdated.refresh()
    assert_tidy(outdated.graph, server)


def test_a_second_refresh_is_turned_away_and_the_graph_may_change_under_the_first(outdated):
    pause = Pause(refreshing, "find_changes")
    with refreshing_elsewhere(outdated.path, pause.install) as first:
        assert pause.reached.wait(120)
        assert "Another refresh" in invoke("refresh", outdated.path, exit_code=4).stderr
        outdated.graph.query(
            "MATCH (n {id: 'p0007'}) DETACH DELETE n CREATE (:Package {id: 'new'})"
        )
        pause.go_on.set()
        assert exit_code(first) == 0
    values = our_values(outdated.graph)
    assert (len(values), "new" in values) == (119, False)
    assert outdated.published() == ["fit", "systemicness"]
    assert_whole(outdated.graph)


def test_the_server_restarts_under_one_refresh_that_writes_and_one_that_computes(outdated, server):
    outdated.graph.query("CREATE (:Crate {id: 1})-[:DEPENDS_ON]->(:Crate {id: 2})")
    crates = outdated.path.with_name("crates.toml")
    crates.write_text("[graph]\nlabel = 'Crate'\n[systemicness]")
    before = our_values(outdated.graph)
    writing, computing = Pause(publishing, "create_parts"), Pause(refreshing, "use_threads")
    with (
        refreshing_elsewhere(outdated.path, writing.install) as writer,
        refreshing_elsewhere(crates, computing.install) as computer,
    ):
        assert writing.reached.wait(120)
        assert computing.reached.wait(120)
        server.restart()
        # The second could reach the server again, but its lock went with the restart.
        for pause in (writing, computing):
            pause.go_on.set()
        assert (exit_code(writer), exit_code(computer)) == (3, 3)
    with connect() as database:
        graph = database._graph
        assert our_values(graph) == before
        assert count(graph, "(:HergmRun {label: 'Crate'})") == 0
        assert_whole(graph)
        assert outdated.published() == ["fit", "systemicness"]
        invoke("refresh", crates)
        assert count(graph, "(:HergmRun {label: 'Crate'})") == 1
        assert_tidy(graph, server)
