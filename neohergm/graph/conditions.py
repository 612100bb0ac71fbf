"""Conditions on links, such as ``kind=normal,build``: the same for a file and for a database."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from neohergm.errors import NeohergmError

Where: TypeAlias = str | Iterable[str] | Mapping[str, object]


@dataclass(frozen=True, order=True)
class LinkCondition:
    """A link's ``name`` has one of the sorted ``values``, or none of them if ``negated``."""

    name: str
    values: tuple[str, ...]
    negated: bool = False

    def __str__(self) -> str:
        parts = [value for value in self.values if "," not in value] or self.values
        return f"{self.name}{'!=' if self.negated else '='}{','.join(parts)}"


def parse_where(where: Where | None) -> list[LinkCondition]:
    """Conditions from ``kind=normal,build``, several of those, or a mapping.

    ``a,b`` stands for either value, and also for a value with a comma in it.

    >>> [str(each) for each in parse_where(["kind=normal,build", "optional!=true"])]
    ['kind=build,normal', 'optional!=true']
    """
    if isinstance(where, Mapping):
        return [_condition(name, wanted) for name, wanted in where.items()]
    conditions = []
    for text in where if isinstance(where, Iterable) and not isinstance(where, str) else [where]:
        if text is None:
            continue
        name, equals, values = str(text).partition("=")
        if not equals or not name.strip("! "):
            raise NeohergmError(f"where must look like kind=normal or kind!=dev, not {text!r}.")
        values = values.removeprefix("=")
        wanted = [values, *values.split(",")]
        conditions.append(_condition(name.removesuffix("!"), wanted, name.endswith("!")))
    return conditions


def _condition(name: str, wanted: object, negated: bool = False) -> LinkCondition:
    values = wanted if isinstance(wanted, list | tuple | set | frozenset) else [wanted]
    return LinkCondition(name.strip(), tuple(sorted({str(v).strip() for v in values})), negated)
