"""graph-tool's degree-corrected blocks, for ``block_accuracy.py``. Runs under the system's Python.

    /usr/bin/python3 scripts/graph_tool_peer.py LINKS.npz BLOCKS SEED OUT.npy

graph-tool is only a peer here. It prints the processor seconds of its search.
"""

from __future__ import annotations

import sys
import time

import numpy as np


def main(links: str, blocks: str, seed: str, out: str) -> None:
    import graph_tool
    from graph_tool.inference import minimize_blockmodel_dl

    with np.load(links) as archive:
        graph = graph_tool.Graph(directed=bool(archive["directed"]))
        graph.add_vertex(int(archive["nodes"]))
        graph.add_edge_list(archive["links"])
    graph_tool.seed_rng(int(seed) + 1)  # It takes 0 to mean no seed.
    graph_tool.openmp_set_num_threads(1)
    started, count = time.process_time(), int(blocks)
    state = minimize_blockmodel_dl(graph, multilevel_mcmc_args={"B_min": count, "B_max": count})
    print(time.process_time() - started)
    np.save(out, state.get_blocks().a)


if __name__ == "__main__":
    main(*sys.argv[1:])
