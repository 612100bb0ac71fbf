"""Every term's names and values beside ergmx's, on a planted network with hubs.

    python scripts/study_terms.py

ergmx (GPL) is only a peer here. It ends with exit code 1 if any term differs.
"""

from __future__ import annotations

import sys

import igraph
import numpy as np
import pandas as pd

import neohergm
from neohergm.graph.network import Network, link_positions
from neohergm.graph.pair_values import with_pair_values
from neohergm.terms.bound_formula import build_model
from neohergm.terms.formula import parse
from neohergm.terms.part_graph import PartGraph

NODES = 150
ANY = """
    edges nodematch('team') nodematch('team',diff=TRUE) nodefactor('team') nodecov('size')
    nodefactor('team',base=2) absdiff('size') twopath triangle gwesp(0.5,fixed=TRUE) isolates
    gwdsp(0.7,fixed=TRUE) nodemix('team') nodemix('team',levels=c(3,1),levels2=TRUE)
    nodemix('tier',levels2=c(2,3)) mm('team') mm(~tier,levels=-1) edgecov('close')
"""
DIRECTED = """
    mutual nodeifactor('team') nodeofactor('tier') nodeicov('size') nodeocov('size') istar(2:3)
    ostar(2) ttriple ctriple gwidegree(0.4,fixed=TRUE) gwodegree(1,fixed=TRUE) idegree(0:3)
    odegree(c(0,2)) dgwdsp(0.3,fixed=TRUE,type='ITP') dgwdsp(0.3,fixed=TRUE,type='OSP')
    dgwdsp(0.3,fixed=TRUE,type='ISP') transitive
"""
UNDIRECTED = "kstar(2:3) gwdegree(0.4,fixed=TRUE) degree(0:3) concurrent"
SPELT_OUT = {
    "transitive": "ttriple",
    "nodefactor('team',levels=-LARGEST)": "nodefactor('team',levels=-2)",
    "nodefactor('team',levels=SMALLEST(2))": "nodefactor('team',levels=c(1,3))",
    "nodefactor('tier',levels=I(c(9,7)))": "nodefactor('tier',levels=c(3,1))",
    "nodematch(c('team','tier'),diff=TRUE)": "nodematch('team.tier',diff=TRUE)",
    "nodecov(c('size','tier'))": "nodecov('size')+nodecov('tier')",
}
"""What ergmx does not read, or not as ``ergm`` does, with the same thing in words that it does."""


def planted(directed: bool) -> tuple[Network, igraph.Graph]:
    rng = np.random.default_rng(0)
    pull = 1 / np.arange(1, NODES + 1)
    ends = rng.integers(NODES - 5, size=400), rng.choice(NODES, 400, p=pull / pull.sum())
    nodes = pd.DataFrame(
        {
            "id": range(NODES),
            "team": rng.choice(list("abc"), NODES, p=[0.2, 0.7, 0.1]),
            "tier": rng.integers(7, 10, NODES),
            "size": rng.random(NODES),
        }
    )
    network = neohergm.as_network(list(zip(*ends, strict=True)), nodes, directed=directed)
    close = rng.random((NODES, NODES)) * (rng.random((NODES, NODES)) < 0.3)
    close = close if directed else np.triu(close) + np.triu(close, 1).T
    rows, columns = close.nonzero()
    pairs = pd.DataFrame({"source": rows, "target": columns, "close": close[rows, columns]})
    graph = igraph.Graph(NODES, np.column_stack(link_positions(network)), directed=directed)
    nodes["team.tier"] = nodes["team"] + "." + nodes["tier"].astype(str)
    for name, values in nodes.items():
        graph.vs[name] = values.tolist()
    graph["close"] = close
    return with_pair_values(network, pairs, ["close"]), graph


def main() -> None:
    import ergmx

    agreed, differing = 0, []
    for directed in (True, False):
        network, graph = planted(directed)
        terms = f"{ANY} {DIRECTED if directed else UNDIRECTED}".split()
        for term in [*terms, *(each for each in SPELT_OUT if "(" in each)]:
            model = build_model(parse(term).calls, network)
            values = model.statistics(PartGraph(network.adjacency, directed))
            theirs = ergmx.summary_stats(graph, SPELT_OUT.get(term, term))
            names = ["transitive" if term == "transitive" else name for name in theirs]
            if model.names == names and np.allclose(values, list(theirs.values()), rtol=1e-10):
                agreed += 1
            else:
                differing.append(f"{term}: {dict(zip(model.names, values, strict=True))}, {theirs}")
    print(*differing, f"{agreed} terms agree with ergmx, and {len(differing)} differ.", sep="\n")
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
