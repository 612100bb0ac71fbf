"""Made-up services, as files and as plain graphs that an oracle can search."""

import io
import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import networkx as nx
from hypothesis import strategies as st

import neohergm

REPOS = Path(__file__).with_name("repos")
"""coin@1.0.0 is in billing and east only; shop has coin@1.1.0, through the same cart."""


def lock_file(name):
    return REPOS / name / "package-lock.json"


def four_services():
    return neohergm.read([lock_file(name) for name in ("billing", "east", "shop", "west")])


def url(name):
    return f"pkg:npm/{name}" + ("" if "@" in name else "@1.0.0")


@dataclass
class Project:
    """A service whose root has its name."""

    name: str
    links: list
    unlinked: list = field(default_factory=list)

    def graph(self):
        graph = nx.DiGraph((url(source), url(target)) for source, target in self.links)
        graph.add_nodes_from(map(url, [self.name, *self.unlinked]))
        return graph

    def sbom(self):
        def component(purl):
            name, version = purl.removeprefix("pkg:npm/").split("@")
            return {"bom-ref": purl, "purl": purl, "name": name, "version": version}

        graph, root = self.graph(), url(self.name)
        document = {
            "bomFormat": "CycloneDX",
            "specVersion": "1.5",
            "metadata": {"component": component(root)},
            "components": [component(each) for each in graph if each != root],
        }
        if self.links:
            document["dependencies"] = [{"ref": n, "dependsOn": list(graph[n])} for n in graph]
        return json.dumps(document)

    def save(self, folder):
        path = Path(folder) / self.name / "sbom.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(self.sbom(), encoding="utf-8")
        return path


def chain(name, *packages):
    return Project(name, list(zip([name, *packages], packages, strict=False)))


def read_projects(projects, *others, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", neohergm.NeohergmWarning)
        files = [io.StringIO(each.sbom()) for each in projects]
        return neohergm.read([*files, *others], **settings)


@st.composite
def projects(draw, packages=7):
    """A few services that draw on the same packages, with cycles and unreached ones."""
    pool = [f"p{number}" for number in range(packages)]
    made = []
    for name in "abcd"[: draw(st.integers(1, 4))]:
        pairs = st.tuples(st.sampled_from([name, *pool]), st.sampled_from(pool))
        links = [pair for pair in draw(st.lists(pairs, max_size=12)) if pair[0] != pair[1]]
        made.append(Project(name, [(name, draw(st.sampled_from(pool))), *links], ["p0"]))
    return made
