import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from neohergm.analyses.changes import changes_from
from neohergm.presentation.text import as_text
from neohergm.refresh.changes import change_sections, find_changes
from neohergm.results import estimate_table
from tests.stored_runs import made_up, made_up_fit


def changes(before, after):
    """The findings as one text, and the tables, after a journey through strict JSON."""
    found = find_changes(before, after, since="abc", since_time=datetime(2026, 3, 4, tzinfo=UTC))
    found = json.loads(json.dumps(found, allow_nan=False))
    assert "Changes since run abc of 2026-03-04 00:00 UTC" in as_text(change_sections(found))
    return " ".join(found["findings"]), found["tables"]


def scores(ids, *steps):
    columns = {f"systemicness_{step}": values for step, values in enumerate(steps, 1)}
    return made_up("systemicness", list(ids), **columns, systemicness=steps[-1])


def test_packages_are_compared_by_id_and_ranked_by_their_change():
    before, after = scores("abcde", [1, 2, 3, 4, 5]), scores("dcbaxy", [4, 1, 12, 2, 9, 1])
    findings, tables = changes(before, after)
    assert tables == {
        "rose": [
            {"id": "b", "before": 2, "after": 12, "change": 10},
            {"id": "a", "before": 1, "after": 2, "change": 1},
        ],
        "fell": [{"id": "c", "before": 3, "after": 1, "change": -2}],
    }
    assert "6 nodes (+1)" in findings
    assert "rose for 2 packages and fell for 1." in findings
    assert "Of 2 new packages, the most systemic is 'x', at 9." in findings


def test_more_steps_are_not_taken_for_a_rise():
    findings, tables = changes(scores("ab", [1, 2]), scores("ab", [1, 2], [5, 6]))
    assert "at step 1" in findings
    assert tables == {}


def test_block_moves_are_counted_largest_first():
    before = made_up_fit("abcde", [1, 1, 1, 2, 2])
    findings, tables = changes(before, made_up_fit("edcba", [1, 2, 3, 3, 1]))
    assert tables["block_moves"] == [
        {"from_block": 1, "to_block": 3, "nodes": 2, "examples": "c, b"},
        {"from_block": 2, "to_block": 1, "nodes": 1, "examples": "e"},
    ]
    assert "3 of 5 packages in both runs (60.0%) moved" in findings
    assert "New blocks: 3." in findings


def test_estimates_shift_in_standard_errors_and_may_turn_infinite():
    before, after = made_up_fit(estimates=(-2.5, 1, np.nan)), made_up_fit(estimates=(-1, np.inf, 2))
    findings, tables = changes(before, after)
    shift = {"before": -2.5, "after": -1, "change": 1.5, "std_errors": 3}
    assert tables == {"estimates": [{"part": "within", "term": "edges", **shift}]}
    assert "1 by more than two standard errors" in findings
    assert "No longer finite: triangle. Finite again: twopath." in findings


def test_attributes_that_enter_and_leave_a_selection_are_named():
    def selection(terms, values, criterion):
        table = estimate_table("dyad", terms, np.array(values), np.full(3, np.nan), [""] * 3)
        return made_up("select", fields={"estimates": table, "settings": {"criterion": criterion}})

    before = selection(["in.a", "in.b", "in.c"], [0, 0.5, 0], "bic")
    findings, _ = changes(before, selection(["in.a", "in.b", "in.d"], [0.2, 0, 0], "ebic"))
    assert 'criterion is "ebic", and was "bic"' in findings
    assert "New terms: in.d. Terms that are gone: in.c." in findings
    assert "Newly selected: in.a. No longer selected: in.b." in findings


def test_the_protection_list_says_who_came_and_went():
    def ranked(*ranks):
        return made_up("protect", list("abc"), protection_rank=pd.array(ranks, "Int64"))

    _, tables = changes(ranked(1, 2, None), ranked(None, 1, 2))
    assert tables == {"entered": [{"id": "c", "rank": 2}], "left": [{"id": "a", "rank": 1}]}
    assert "in another order" in changes(ranked(1, 2, None), ranked(2, 1, None))[0]


@pytest.mark.parametrize("make", [lambda ids: scores(ids, [1, 2, 3]), made_up_fit])
@pytest.mark.parametrize("ids", ["abc", [1, 2, 3]])
def test_the_same_values_or_no_nodes_in_common_give_no_tables(make, ids):
    assert changes(make("abc"), make(ids))[1] == {}


def test_changes_come_back_as_records_with_or_without_stored_topics():
    when = datetime(2026, 3, 4, tzinfo=UTC)
    stored = find_changes(
        scores("ab", [1, 2]), scores("abc", [3, 2, 1]), since="a", since_time=when
    )
    records = changes_from(stored)
    assert [each.topic for each in records.findings] == ["graph", "systemicness", "new_packages"]
    assert [table.title for table in records.tables] == ["Systemicness rose most"]
    assert records.to_dict() == stored
    del stored["topics"]  # As the first release stored them.
    earlier = changes_from(stored)
    assert [each.topic for each in earlier.findings] == ["graph", "", ""]
    assert as_text(earlier.sections()) == as_text(records.sections())


def test_a_term_that_node_effects_absorb_is_not_called_infinite():
    def fitted(value, note):
        table = estimate_table("within", ["edges"], np.array([value]), np.ones(1), [note])
        return made_up("select", fields={"estimates": table})

    findings, _ = changes(fitted(-3.0, ""), fitted(np.nan, "absorbed by the node effects"))
    assert "Now absorbed: edges." in findings
    assert "finite" not in findings
