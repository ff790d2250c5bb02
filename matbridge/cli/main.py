"""The entry point: commands, notices and exit statuses."""

import contextlib
import logging
import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from matbridge.activity import step
from matbridge.cli import bound_command, check_commands, run_commands, write_commands
from matbridge.cli.heartbeat import heartbeat
from matbridge.errors import NO_SPACE, MatbridgeError, log, notice
from matbridge.version import __version__

# Each command, with the name of its work wherever no lower layer names a step.
_COMMANDS: dict[Any, str] = {
    run_commands.run: "running the experiment",
    run_commands.report: "making the report",
    check_commands.evaluate: "evaluating the points",
    bound_command.bound: "proving a lower bound",
    check_commands.pf: "solving the power flow",
    check_commands.crosscheck: "comparing with MATPOWER",
    write_commands.init: "fitting an experiment to the case",
    write_commands.scenarios: "reducing the samples",
    write_commands.export: "exporting for MATLAB",
    write_commands.schema: "making the schema",
    check_commands.doctor: "checking Octave, MATPOWER and the engines",
}


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Say when a flag is repeated, because the parser silently keeps its last value."""
        given = list(args)
        rest = super().parse_args(ctx, args)
        _, _, order = self.make_parser(ctx).parse_args(args=given)
        for flag, count in Counter(order).items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                notice(f"{flag.opts[0]} is given {count} times. Only the last value is used.")
        return rest


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command, work in _COMMANDS.items():
    app.command(cls=_Command)(step(work)(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"matbridge {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Optimal power flow by Python metaheuristics, judged by MATPOWER in GNU Octave.

    Start with: matbridge run quickstart

    Exit status: 0 done, 1 the answer is no, 2 bad input or missing Octave.
    """


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because the progress bar replaces the stream while it shows.
        print(f"Notice: {record.getMessage()}", file=sys.stderr)


def main() -> None:
    log.addHandler(_Notices())
    log.propagate = False
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            with heartbeat():
                app(prog_name="matbridge")
        finally:
            _flush_output()
    except MatbridgeError as error:
        _fail(str(error))
    except OSError as error:
        _fail(_explained(error))
    except MemoryError:
        _fail("Out of memory. Use fewer --workers, or a smaller population.")


def _flush_output() -> None:
    """Write what is buffered now. At Python's exit, a failure would get no clear message."""
    try:
        print(end="", flush=True)
    except OSError as error:
        with contextlib.suppress(OSError):  # the rest must not fail again at the exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        error.filename = sys.stdout.name
        raise


def _explained(error: OSError) -> str:
    """Name the place. Files of results have their own errors, so most others are temporary."""
    reason = error.strerror or str(error)
    if error.filename == "<stdout>":
        return (
            f"Standard output could not be written ({reason}), so it is incomplete. "
            "Check the free space in the folder of the file that it goes to."
        )
    copying = isinstance(error, shutil.Error) and isinstance(error.args[0], list)
    if copying:
        _, _, reason = error.args[0][0]
        reason = re.sub(r"^\[.*?\] |: '.*", "", reason)
    if copying or (error.errno in NO_SPACE and not error.filename):
        return (
            f"A temporary file could not be written ({reason}). Check the free space in "
            f"{tempfile.gettempdir()}, or name another folder in the environment variable TMPDIR."
        )
    place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
    return f"{place}{reason}. Check the path, the permissions and the free space."


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
