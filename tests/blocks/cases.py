"""Planted networks, and step 1 run on them as a fit runs it."""

from neohergm.blocks import compare_partitions, find_blocks
from neohergm.graph.covariates import categorical
from neohergm.runtime.parallel import use_threads
from scripts.planted import Shape, planted

CLEAR = Shape(400, 5_000, 5, 0.75, (3,), (0.4,))
MURKY = Shape(400, 2_400, 6, 0.4, (3, 2), (0.5,), tail=1.5)


def find(network, threads=1, **settings):
    if isinstance(network, Shape):
        network = planted(network)
    names = [name for name in network.attributes if name.startswith("x")]
    with use_threads(threads):
        return find_blocks(network, [categorical(network, name) for name in names], **settings)


def agreement(partition, network, truth="block"):
    return compare_partitions(partition.labels, network.attributes[truth])["adjusted_rand"]


def same_fit(one, other):
    return one.nodes.equals(other.nodes) and one.tables["trace"].equals(other.tables["trace"])
