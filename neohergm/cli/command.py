"""The class of every command: click's own would keep the last of a repeated flag, silently."""

from __future__ import annotations

from collections import Counter

import click

from neohergm.errors import warn

_ONLY_ONCE = {
    "--links": "join the queries with UNION",
    "--max-removed": "give a share or a number",
    "--service": "run the command once for each service",
}
"""Dropping one of these would change the graph, or what a load removes. Any other only gets a
warning, since a script may override its own defaults by adding a flag."""


class Command(click.Command):
    """A command that speaks up when a flag that takes one value is given several times."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse as click does, after looking for repeats."""
        *_, typed = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(() if ctx.resilient_parsing else typed).items():
            if times > 1 and isinstance(option, click.Option):
                _judge_repeat(option)
        return super().parse_args(ctx, args)


class Group(click.Group):
    """A group whose commands are of that class."""

    command_class = Command


def _judge_repeat(option: click.Option) -> None:
    flag = option.opts[0]
    if flag in _ONLY_ONCE:
        raise click.UsageError(f"{flag} can be given only once; {_ONLY_ONCE[flag]}.")
    if not (option.multiple or option.is_flag):
        warn(f"{flag} takes one value, so only the last one given counts.")
