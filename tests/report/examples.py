"""A small analysed network whose names would break a careless page."""

import re
from functools import cache

import numpy as np
import pandas as pd

import neohergm

AWKWARD = [
    "</script><script>document.title='ran'</script>",
    "<img src=x onerror=\"document.title='ran'\">",
    "$x^$ & {{ 7*7 }} \x01 <!--",
    "日本語",
]
IDS = [*AWKWARD, "libc-dev", "libc", *(f"pkg{number:02}" for number in range(54))]
ATTRIBUTE = "<b>$kind$</b>"


def network(seed=0, directed=True):
    """Sixty packages in three teams; the first ones are depended on most."""
    rng = np.random.default_rng(seed)
    place = np.arange(len(IDS))
    nodes = pd.DataFrame({"id": IDS, "team": 1 + place % 3, ATTRIBUTE: place % 2})
    chance = 0.25 / (1 + place / 3) * np.where(place[:, None] % 2 == place % 2, 4, 1)
    sources, targets = np.tril(rng.random(chance.shape) < chance, -1).nonzero()
    links = [(IDS[source], IDS[target]) for source, target in zip(sources, targets, strict=True)]
    return neohergm.as_network(links, nodes, directed=directed)


@cache
def results(seed=0):
    """One result of each kind that a report shows, by kind."""
    graph = network(seed)
    return {
        "fit": neohergm.fit(graph, f"edges + nodematch('{ATTRIBUTE}')", blocks_from="team"),
        "select": neohergm.select(graph, [ATTRIBUTE, "team"]),
        "systemicness": neohergm.systemicness(graph, steps=2),
        "protect": neohergm.protect(graph, budget=3, steps=2),
    }


def undated(path):
    """A report's text without the time at which it was written."""
    return re.sub(r"Written on .*", "", path.read_text(encoding="utf-8"))
