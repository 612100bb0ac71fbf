"""The ``neohergm`` command."""

from __future__ import annotations

import atexit
import errno
import gc
import logging
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from neohergm import __version__
from neohergm.analyses import ANALYSES
from neohergm.cli.analysis import AnalysisCommand, as_flag
from neohergm.cli.output import survive_closed_streams
from neohergm.errors import NeohergmError, NeohergmWarning, format_arguments_with, unknown
from neohergm.files.inputs import forget_inputs
from neohergm.lazy import lazy
from neohergm.presentation.escaping import escaped

if TYPE_CHECKING:
    from neohergm.cli import bloom, db, demo, load, query, refresh, report, runs


def commands() -> dict[str, Callable[[], click.Command]]:
    """Every command, in the order of ``--help``."""
    return {
        "demo": lazy(lambda: demo.command),
        "db": lazy(lambda: db.command),
        "load": lazy(lambda: load.command),
        **{kind: partial(AnalysisCommand, analysis) for kind, analysis in ANALYSES.items()},
        "refresh": lazy(lambda: refresh.command),
        "runs": lazy(lambda: runs.command),
        "query": lazy(lambda: query.command),
        "report": lazy(lambda: report.command),
        "bloom": lazy(lambda: bloom.command),
    }


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(commands())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in commands():
            raise click.UsageError(str(unknown("command", cmd_name, commands())))
        return commands()[cmd_name]()

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command with messages on standard error, and a mistake as one line."""
        forget_inputs()
        logger = logging.getLogger("neohergm")
        handler = _Messages()
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings(), format_arguments_with(as_flag):
                warnings.simplefilter("default", NeohergmWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except click.exceptions.NoArgsIsHelpError:
            raise
        except click.UsageError as error:
            raise _Failure(error.format_message(), error.exit_code) from error
        except NeohergmError as error:
            raise _Failure(str(error), error.exit_code) from error
        except MemoryError as error:
            raise _Failure("This machine ran out of memory for this job.", 1) from error
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            _discard(sys.stdout)
            target = error.filename or "the output"
            raise _Failure(f"Cannot write {target}: {error.strerror}.", 1) from error
        finally:
            logger.removeHandler(handler)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _print_message(record.getMessage())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _print_message(f"Warning: {message}")


def _print_message(message: str) -> None:
    """A message that nobody can receive must not stop the work."""
    try:
        print(escaped(message), file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Send the rest of a broken stream nowhere, or Python would fail on it again at exit."""
    with suppress(OSError, ValueError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Failure(click.ClickException):
    def __init__(self, message: str, exit_code: int) -> None:
        super().__init__(escaped(message))
        self.exit_code = exit_code  # type: ignore[misc]


@click.group(
    cls=_Commands,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(__version__, prog_name="neohergm")
def main() -> None:
    """Understand a dependency graph: its blocks, why its links form, and what to protect.

    Analyses read Neo4j and write their answers back, or work on files with --file. The connection
    comes from NEO4J_URI, NEO4J_USERNAME, NEO4J_PASSWORD and NEO4J_DATABASE; with no URI it is the
    local database. Start with 'neohergm demo'.
    """


def run() -> None:
    """The program: :func:`main` in a process of its own."""
    # Importing pandas and numba makes some 400,000 objects that stay. Searching them for garbage,
    # on the way and again at exit, would slow every command.
    gc.set_threshold(1_000_000, 20, 100)
    survive_closed_streams()
    # The analyses limit BLAS to one thread, and its idle ones would spin on a core as they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.getLogger("neo4j").addHandler(logging.NullHandler())  # It would log each retry.
    atexit.register(gc.freeze)
    main(prog_name="neohergm")
