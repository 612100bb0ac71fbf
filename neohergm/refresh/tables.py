"""An analysis's table in a refresh file, as its settings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from neohergm.analyses.domains import Location, Switch, Wholes
from neohergm.analyses.settings import Declared, Settings
from neohergm.errors import NeohergmError


def keys_of(kind: type[Settings]) -> list[str]:
    """The keys that the table may have."""
    return [each.key for each in kind.declared()]


def settings_in(
    table: Mapping[str, Any], kind: type[Settings], seed: int, folder: Path
) -> Settings:
    """The checked settings; paths are taken from ``folder``."""
    values = {}
    for each in kind.declared():
        if each.required and table.get(each.key, []) == []:
            raise NeohergmError(f"The key {each.key!r} is required.")
        if each.key in table:
            values[each.name] = _value(each, table[each.key], folder)
    return kind(seed=seed, **values)


def _value(setting: Declared, given: Any, folder: Path) -> Any:
    """A value means what it would when typed, so ``"5"`` is a number and ``2020`` can be a name."""
    key, domain = setting.key, setting.option.domain
    if isinstance(domain, Switch):
        if not isinstance(given, bool):
            raise NeohergmError(f"{key} must be true or false, not {given!r}.")
        return given
    listed = given if isinstance(given, list) else [given]
    if not all(type(each) in (str, int, float) for each in listed):
        raise NeohergmError(f"{key} takes text or a number, not {given!r}.")
    words = [str(each) for each in listed]
    if isinstance(domain, Location):
        words = [str(folder / Path(word).expanduser()) for word in words]
    if domain.repeats:
        return domain.gather([domain.parse(key, word) for word in words])
    if len(words) != 1 and not isinstance(domain, Wholes):
        raise NeohergmError(f"{key} takes one value, not a list.")
    return domain.parse(key, ",".join(words))
