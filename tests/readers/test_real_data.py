"""Real files read right with default settings."""

import pytest

from neohergm.readers import read

UNDIRECTED = {"deezer_ro", "toynet", "reed", "rice", "bali"}


@pytest.mark.parametrize(
    ("name", "nodes", "links", "attributes"),
    [
        ("debian12", 63_436, 264_034, 7),
        ("crates2019", 31_845, 127_529, 6),
        ("pypi2025", 8_000, 44_799, 5),
        ("cran2020", 14_951, 105_033, 0),
        ("deezer_ro", 41_773, 125_826, 1),
        ("email_eu", 1_005, 24_929, 1),
        ("state_twitter", 2_191, 33_321, 5),
        ("toynet", 200, 1_419, 4),
        ("sampson", 18, 88, 3),
        ("reed", 380, 4_179, 6),
        ("rice", 3_007, 125_286, 6),
        ("bali", 17, 63, 2),
    ],
)
def test_tables(real_data, name, nodes, links, attributes):
    folder = real_data / name
    tables = [path for path in folder.iterdir() if not path.name.startswith(("edges", "reference"))]
    network = read(folder.glob("edges.*"), tables, directed=name not in UNDIRECTED)
    assert (*network.attributes.shape, network.link_count) == (nodes, attributes, links)


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("dropwizard.cdx", 168, 170),
        ("protonbridge.cdx", 202, 232),
        ("laravel.cdx", 63, 113),
        ("terraform.spdx", 81, 213),
        ("rust.spdx", 4, 3),
    ],
)
def test_sboms(real_data, name, nodes, links):
    network = read(real_data / "sbom" / f"{name}.json")
    assert (network.node_count, network.link_count) == (nodes, links)
