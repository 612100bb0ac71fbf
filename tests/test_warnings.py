import pytest

import neohergm


def test_a_warning_points_at_the_line_that_the_user_wrote():
    network = neohergm.as_network([("app", "pkg:npm/a@1"), ("app", "pkg:pypi/a@2")])
    with pytest.warns(neohergm.NeohergmWarning) as caught:
        neohergm.outbreak(network, "a")
    assert {each.filename for each in caught} == {__file__}
