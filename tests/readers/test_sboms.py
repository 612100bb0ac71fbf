"""What is a package and what is a link in an SBOM, in each of its forms."""

import base64
import io
import json
import logging

import pytest

from neohergm.errors import NeohergmWarning
from neohergm.readers import read
from tests.readers.helpers import (
    CASES,
    SAMPLES,
    assert_same,
    bom,
    column,
    component,
    pairs,
    refusal,
    short_pairs,
)


@pytest.fixture
def notes(caplog):
    with caplog.at_level(logging.INFO, "neohergm"):
        yield caplog


def test_files_are_counted_and_a_chain_through_one_is_kept():
    assert read(CASES / "syft-files.cdx.json").dropped == {"file": 7}
    parts = [
        {"bom-ref": "lock", "name": "package-lock.json", "type": "file"},
        component("pkg:maven/a/jar@1", type="file"),
    ]
    links = [
        {"ref": "app", "dependsOn": ["lock"]},
        {"ref": "lock", "dependsOn": ["lock", "pkg:maven/a/jar@1"]},
    ]
    assert pairs(read(bom("app", *parts, dependencies=links))) == {("app@1", "pkg:maven/a/jar@1")}


@pytest.mark.parametrize(
    ("reference", "found"),
    [
        ("pkg:maven/a/one@1", "one@1?classifier=x"),
        ("pkg:maven/a/one@1?package-id=7&repository_url=r", "one@1?classifier=x"),
        ("pkg:maven/a/two@1?classifier=y&type=jar", "two@1?classifier=y"),
        ("pkg:maven/a/two@1", None),
    ],
)
def test_a_reference_by_url_resolves_if_it_fits_one_component(reference, found):
    urls = ("one@1?classifier=x", "two@1?classifier=x", "two@1?classifier=y")
    parts = [{"bom-ref": each, "purl": f"pkg:maven/a/{each}"} for each in urls]
    network = read(bom("app", *parts, dependencies=[{"ref": "app", "dependsOn": [reference]}]))
    assert pairs(network) == ({("app@1", f"pkg:maven/a/{found}")} if found else set())
    assert network.dropped == ({} if found else {"dangling link": 1})


def test_a_bom_link_resolves_into_another_given_file():
    link = {"ref": "app", "dependsOn": ["urn:cdx:0a/2#lib"]}
    other = bom("lib", component("pkg:npm/a@1"), serialNumber="urn:uuid:0a", version=2)
    network = read([bom("app", dependencies=[link]), other])
    assert short_pairs(network) == {"app@1 > lib@1", "lib@1 > a@1"}


def test_a_root_with_no_links_is_warned_of():
    with pytest.warns(NeohergmWarning, match="root 'pkg:npm/shop@1.0.0' .* has no links"):
        read(CASES / "root-unlinked.cdx.json")


def test_containment_is_a_kind_and_yields_to_a_dependency():
    path = CASES / "trivy-contains.spdx.json"
    assert short_pairs(read(path, where="kind!=contains")) == {"cart@1.0.0 > coin@1.0.0"}
    content = json.loads(path.read_text())
    ends = {"spdxElementId": "SPDXRef-cart", "relatedSpdxElement": "SPDXRef-lockfile"}
    content["relationships"].append({**ends, "relationshipType": "DEV_DEPENDENCY_OF"})
    kept = read(io.StringIO(json.dumps(content)), where="kind=contains")
    assert pairs(kept) == {("shop@1.0.0", "lockfile@1.0.0")}


@pytest.mark.parametrize(
    ("version", "is_turned"),
    [("9.9.2", True), ("9.9.3", False), ("10.2.4", True), ("10.2.5", False), ("10.20.0", False)],
)
@pytest.mark.filterwarnings("ignore::neohergm.errors.NeohergmWarning")
def test_only_some_versions_of_npm_are_corrected(notes, version, is_turned):
    content = (CASES / "npm-10.2-reversed.spdx.json").read_text().replace("10.2.0", version)
    links = short_pairs(read(io.StringIO(content), where="kind=dev"))
    assert links == {"shop@1.0.0 > lintel@1.0.0" if is_turned else "lintel@1.0.0 > shop@1.0.0"}
    assert ("corrected" in notes.text) == is_turned


def test_a_link_into_a_document_that_was_not_given_dangles():
    assert read(CASES / "yocto-style" / "kettle.spdx.json").dropped == {"dangling link": 1}


def test_tag_value_passes_over_texts_and_files():
    network = read(SAMPLES / "kettle.spdx")
    assert short_pairs(network) == {"kettle@1.0 > spout@2.0", "kettle@1.0 > gauge@3.0"}
    assert short_pairs(read(SAMPLES / "kettle.spdx", where="kind=dev")) == {
        "kettle@1.0 > gauge@3.0"
    }
    assert network.dropped == {"file link": 1}
    assert column(network, "license")["pkg:npm/spout@2.0"] == "MIT OR ISC"
    content = (SAMPLES / "kettle.spdx").read_text()
    for end in ("Relationship: SPDXRef-a DEP", "SPDXRef-gauge TEST_"):
        assert "cut short" in refusal(io.StringIO(content[: content.index(end) + len(end)]))


def test_spdx_3_has_scopes_licences_and_a_root():
    network = read(SAMPLES / "kettle.spdx3.json")
    assert short_pairs(network) == {"kettle@1.0 > spout@2.0", "kettle@1.0 > gauge@3.0"}
    assert read(SAMPLES / "kettle.spdx3.json", where="kind!=dev").link_count == 1
    assert network.attributes.query("root").index.tolist() == ["kettle@1.0"]
    assert column(network, "license")["pkg:npm/spout@2.0"] == "MIT"


def test_a_version_in_yaml_is_text():
    content = (
        (CASES / "shop.spdx.yaml").read_text().replace("versionInfo: 1.0.0", "versionInfo: 1.10")
    )
    assert set(read(io.StringIO(content)).attributes["version"]) == {"1.10"}


def envelope(predicate):
    statement = json.dumps({"_type": "https://in-toto.io/Statement/v1", "predicate": predicate})
    payload = base64.b64encode(statement.encode()).decode()
    return {"payloadType": "application/vnd.in-toto+json", "payload": payload, "signatures": []}


SHOP = json.loads((SAMPLES / "shop.cdx.json").read_bytes())
PROVENANCE = json.dumps(envelope({"builder": {"id": "x"}}))


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(envelope(SHOP)),
        json.dumps([envelope({"Data": json.dumps(SHOP)})]),
        json.dumps(envelope({"Data": (SAMPLES / "shop.cdx.xml").read_text(encoding="utf-8")})),
        json.dumps({"mediaType": "bundle", "dsseEnvelope": envelope(SHOP)}),
        f"{PROVENANCE}\n{json.dumps(envelope(SHOP))}\n",
    ],
    ids=["DSSE", "text in a list", "XML", "Sigstore bundle", "beside provenance"],
)
def test_an_sbom_in_an_envelope(notes, content):
    assert_same(read(io.StringIO(content)), read(SAMPLES / "shop.cdx.json"))
    assert "signature is not checked" in notes.text


def test_an_attestation_needs_exactly_one_sbom():
    assert "0 SBOMs" in refusal(io.StringIO(PROVENANCE))
    two = "\n".join(json.dumps(envelope(SHOP | {"version": at})) for at in (1, 2))
    assert "2 SBOMs" in refusal(io.StringIO(two))


def test_spdx_3_from_sbom_tool_refers_to_its_identifiers_by_id():
    graph = [
        {"type": "software_Package", "spdxId": "a", "name": "app", "software_packageVersion": "1"},
        {"type": "software_Package", "spdxId": "b", "name": "b", "externalIdentifier": ["i"]},
        {"spdxId": "i", "externalIdentifierType": "purl", "identifier": "pkg:npm/b@2"},
        {"spdxId": "r", "from": "a", "relationshipType": "DEPENDS_ON", "to": ["b"]},
    ]
    content = json.dumps({"@context": ["https://example.org/spdx-context.json"], "@graph": graph})
    assert read(io.StringIO(content)).links().to_numpy().tolist() == [["app@1", "pkg:npm/b@2"]]


def test_each_component_keeps_its_own_marks_among_files_and_repeats():
    development = [{"name": "cdx:npm:package:development", "value": "true"}]
    parts = [
        {"bom-ref": "readme", "name": "README", "type": " File ", "scope": "excluded"},
        component("pkg:npm/kept@1"),
        {"bom-ref": "licence", "name": "LICENCE", "type": "file"},
        component("pkg:npm/lint@1", scope="Excluded"),
        component("pkg:npm/kept@1"),
        component("pkg:npm/test@1", properties=development),
        component("pkg:npm/extra@1", scope="optional"),
    ]
    needs = [f"pkg:npm/{name}@1" for name in ("kept", "lint", "test", "extra")]
    for kind, names in {"normal": ["kept"], "dev": ["lint", "test"], "optional": ["extra"]}.items():
        file = bom("app", *parts, dependencies=[{"ref": "app", "dependsOn": needs}])
        found = pairs(read(file, where=f"kind={kind}"))
        assert found == {("app@1", f"pkg:npm/{name}@1") for name in names}


def test_versions_that_are_equal_as_numbers_stay_apart():
    parts = [{"bom-ref": repr(each), "name": "coin", "version": each} for each in (1, 1.0, "1")]
    network = read(bom("app", *parts))
    assert network.ids.tolist() == ["app@1", "coin@1", "coin@1.0"]


@pytest.mark.parametrize("indent", [None, 1])
def test_a_package_s_line_is_that_of_its_url(indent):
    file = bom("app", component("pkg:npm/coin@1"), dependencies=[{"ref": "app", "dependsOn": []}])
    text = json.dumps({"metadata": {}, "score": float("nan")} | json.load(file), indent=indent)
    with pytest.warns(NeohergmWarning, match="no dependency section"):
        network = read(io.StringIO(text + "\n"))
    line = network.services.lines[network.ids.get_loc("pkg:npm/coin@1")]
    assert '"purl": "pkg:npm/coin@1"' in text.split("\n")[line - 1]
