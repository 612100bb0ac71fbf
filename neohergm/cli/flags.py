"""An analysis's settings as a command's flags."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any

import click

from neohergm.analyses import ANALYSES
from neohergm.analyses.domains import Choice, Domain, Magnitude, Probability, Switch, Whole
from neohergm.analyses.settings import Declared, Settings
from neohergm.errors import NeohergmError


def parameter(setting: Declared) -> click.Parameter:
    """The flag or argument that gives a setting."""
    option, domain = setting.option, setting.option.domain
    shape: dict[str, Any] = {"required": setting.required, "metavar": option.metavar}
    if not (setting.required or domain.repeats):
        shape["default"] = setting.default
    if option.positional:
        count = -1 if domain.repeats else 1
        return click.Argument([setting.name], nargs=count, type=_type(setting), **shape)
    word = setting.key.replace("_", "-")
    if isinstance(domain, Switch):
        flag = f"--{word}" if setting.default is False else f"--{word}/--no-{word}"
        return click.Option([flag, setting.name], is_flag=True, help=option.help, **shape)
    shape |= {"type": _type(setting), "multiple": domain.repeats, "help": option.help}
    return click.Option([f"--{word}", setting.name], **shape)


def settings_from(kind: type[Settings], flags: Mapping[str, Any]) -> Settings:
    """The checked settings, from the values of all the command's flags."""
    values = {}
    for each in kind.declared():
        domain, value = each.option.domain, flags[each.name]
        values[each.name] = domain.gather(value) if domain.repeats else value
    return kind(seed=flags["seed"], **values)


def as_flag(name: str, value: object) -> str:
    """A Python argument as one types it; a value of ``...`` is left to the user."""
    if (name, value) == ("directed", False):
        return "--undirected"
    own = {each.name: each.key for kind in ANALYSES.values() for each in kind.settings.declared()}
    word = own.get(name, name).replace("_", "-")
    if value is ... or isinstance(value, bool):
        return f"--no-{word}" if value is False else f"--{word}"
    return f"--{word} {shlex.quote(str(value))}"


def _type(setting: Declared) -> Any:
    """Click's own type where it has one, since ``--help`` then shows the range or the choices."""
    match domain := setting.option.domain:
        case Choice():
            return click.Choice(list(domain.names))
        case Whole():
            return click.IntRange(min=domain.least)
        case Probability():
            return click.FloatRange(0, 1)
        case Magnitude():
            return click.FLOAT
    return _Typed(setting.name, domain)


class _Typed(click.ParamType):  # type: ignore[type-arg]  # Older clicks take no parameter.
    name = "text"

    def __init__(self, setting: str, domain: Domain) -> None:
        self._setting, self._domain = setting, domain

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._domain.parse(self._setting, value) if isinstance(value, str) else value
        except NeohergmError as error:
            self.fail(str(error), param, ctx)
