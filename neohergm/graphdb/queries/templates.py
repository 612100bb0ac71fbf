"""The saved queries of ``cypher/``, fitted to the user's own graph.

A file is plain Cypher for ``(:Package {id})-[:DEPENDS_ON]->()``, and runs as it stands. Its
comments carry the rest: ``// Needs: KIND, ...``, ``// Kinds: KIND, ...`` and ``// Bloom: PHRASE``
among the opening lines, and ``// $name: meaning`` straight after a value, which makes that value a
parameter's default.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from neohergm.errors import NeohergmError, argument, check_choice, unknown
from neohergm.graphdb.cypher import literal, quote
from neohergm.graphdb.definition import KEY, LABEL, RELATIONSHIP, GraphDefinition

NODE_PARAMETERS = ("package", "dependency")
"""The parameters whose value is a package. A query unwinds it, as it may stand for several keys."""
_LARGEST = 2**31 - 1  # Neo4j slices a list by 32-bit integers.

_PARAMETER = r"(?P<value>'[^'\n]*'|\d+)(?P<after>[^'\d\n]*?) // \$(?P<name>\w+): (?P<meaning>.*)"
_OWN_NAMES = (
    r"(?P<setting>label|relationship|key): '\w+'"
    r"|(?P<left><?)-\[(?P<link>\w*):DEPENDS_ON(?P<length>(?=\*)|\]-(?P<right>>?))"
    r"|(?P<path>all\(node IN nodes\(path\) WHERE node:Package\))"
    r"|\((?P<found>\w+):Package \{id:"
    r"|(?P<label>:Package)\b"
    r"|\b(?!run\.)(?P<keyed>\w+)\.id\b"
)
# One pass, so that nothing of the user's is ever read as part of the template.
_PIECES = re.compile(rf"//.*|{_OWN_NAMES}|{_PARAMETER}")
_ARROW = re.compile(r"(<?)(-\[\w*:DEPENDS_ON[^\]]*\]-)(>?)")


@dataclass(frozen=True)
class Parameter:
    """A value that a saved query lets the user set; it has the type of its default."""

    default: str | int
    meaning: str


@dataclass(frozen=True)
class SavedQuery:
    """One file of ``cypher/``.

    Attributes:
        summary: Its first line.
        needs: The kinds of run without which it has no answer.
        needs_services: Whether it has none either without services.
        kinds: Those that its parameter ``kind`` may name.
        phrase: Its search phrase in Bloom, or nothing. Such a query calls the nodes it lists ``p``.
    """

    name: str
    text: str
    summary: str
    needs: tuple[str, ...]
    needs_services: bool
    kinds: tuple[str, ...]
    phrase: str
    parameters: Mapping[str, Parameter]

    def values(self, given: Mapping[str, str]) -> dict[str, Any]:
        """Every parameter's value: those given as text, checked, and the defaults of the rest."""
        values = {name: parameter.default for name, parameter in self.parameters.items()}
        for name, text in given.items():
            if name not in values:
                raise unknown(f"parameter of {self.name} called", name, values)
            values[name] = _whole(name, text) if isinstance(values[name], int) else text
        if "kind" in values:
            check_choice(f"kind of run for {self.name} called", values["kind"], self.kinds)
        return values


def cypher_folder() -> Path:
    """``cypher/``: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "cypher" if (package / "cypher").is_dir() else package.parent / "cypher"


@cache
def saved_queries() -> Mapping[str, SavedQuery]:
    """The saved queries by name."""
    paths = sorted(cypher_folder().glob("*.cypher"), key=lambda path: path.stem)
    return {path.stem: _parse(path.stem, path.read_text(encoding="utf-8")) for path in paths}


def saved_query(name: str) -> SavedQuery:
    """The query of this name, or an error that names the nearest."""
    check_choice("saved query", name, saved_queries())
    return saved_queries()[name]


def adapt(
    text: str,
    definition: GraphDefinition,
    values: Mapping[str, Any] | None = None,
    sent: Collection[str] = (),
) -> str:
    """A saved query's Cypher for another graph; refused if it cannot follow that graph's links.

    The parameters in ``sent`` become ``$name``; the others are written in, from ``values`` or
    their defaults.
    """
    if not can_follow(text, definition):
        raise NeohergmError(
            "This saved query follows stored relationships, so it cannot follow a graph that "
            f"{argument('links')} defines; the analyses, and the queries on their results, can."
        )
    if definition.reverse:
        text = _ARROW.sub(lambda m: f"{'<' if m[3] else ''}{m[2]}{'>' if m[1] else ''}", text)

    def piece(match: re.Match[str]) -> str:
        if (fitted := _fitted(match, definition)) is not None:
            return fitted
        name = match["name"]
        if name in sent:
            value = f"${name}"
        elif values and name in values:
            value = literal(values[name])
        else:
            return match[0]
        return value + match[0].removeprefix(match["value"])

    return _PIECES.sub(piece, text)


def can_follow(text: str, definition: GraphDefinition) -> bool:
    """Whether a saved query can be fitted to the graph."""
    return definition.links is None or not _ARROW.search(text)


def without_heading(text: str) -> str:
    """A saved query without its opening comment."""
    return re.sub(r"\A(?://.*\n)+", "", text).strip()


def browser_query(definition: GraphDefinition) -> str:
    """Cypher that draws the most systemic packages in Neo4j Browser, with nothing to set."""
    text = re.sub(r" // .*", "", without_heading(saved_query("systemic-core").text))
    return adapt(text, definition)


def _parse(name: str, text: str) -> SavedQuery:
    def field(title: str) -> str:
        found = re.search(rf"^// {title}: (.*)", text, re.MULTILINE)
        return found[1] if found else ""

    parameters = {
        match["name"]: Parameter(
            int(match["value"]) if match["value"].isdigit() else match["value"][1:-1],
            match["meaning"],
        )
        for match in _PIECES.finditer(text)
        if match["name"]
    }
    summary = text.partition("\n")[0].removeprefix("// ")
    needs, kinds = (tuple(re.findall(r"\w+", field(title))) for title in ("Needs", "Kinds"))
    runs = tuple(each for each in needs if each != "services")
    return SavedQuery(name, text, summary, runs, runs != needs, kinds, field("Bloom"), parameters)


def _whole(name: str, text: str) -> int:
    # A block taken from an attribute keeps that attribute's number, whatever it is.
    least, most = (-(2**63), 2**63 - 1) if name == "block" else (1, _LARGEST - 1)
    if not re.fullmatch(r"-?[0-9]{1,19}", text) or not least <= int(text) <= most:
        span = "" if name == "block" else f" from 1 to {most:,}"
        raise NeohergmError(f"{name} must be a whole number{span}, not {text!r}.")
    return int(text)


def _fitted(match: re.Match[str], definition: GraphDefinition) -> str | None:
    """What stands for one of the template's own names; None for any other piece."""
    labels, [key, *further_keys] = _names(definition.labels), definition.keys
    if match["setting"]:
        return f"{match['setting']}: {literal(getattr(definition, match['setting']))}"
    if match["label"]:
        return f":{labels}"
    if match["path"]:
        links = f" AND all(link IN relationships(path) WHERE {definition.accepts('link')})"
        return f"all(node IN nodes(path) WHERE node:{labels}){links if definition.where else ''}"
    if node := match["keyed"]:
        return definition.key_of(node) if further_keys else f"{node}.{_names([key])}"
    if node := match["found"]:
        if further_keys:  # The rest of the template's map follows, so compare two maps.
            return f"({node}:{labels} WHERE {{id: {definition.key_of(node)}}} = {{id:"
        return f"({node}:{labels} {{{_names([key])}:"
    if match["link"] is None:
        return None
    link, chosen = match["link"], ""
    if definition.where and match["length"]:  # A path's links are tested with its nodes.
        link = link or f"link{match.start()}"
        chosen = f" WHERE {definition.accepts(link)}"
    return f"{match['left']}-[{link}:{_names(definition.relationships)}{chosen}{match['length']}"


def _names(names: Iterable[str]) -> str:
    return "|".join(name if name in (LABEL, RELATIONSHIP, KEY) else quote(name) for name in names)
