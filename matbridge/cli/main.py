"""The entry point, which registers the commands and turns errors into exit statuses."""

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
from matbridge.cli import commands
from matbridge.cli.heartbeat import heartbeat
from matbridge.errors import NO_SPACE, MatbridgeError, log, notice
from matbridge.version import __version__

# Each command has a phrase, which the heartbeat shows unless an inner step has its own name.
_COMMANDS: dict[Any, str] = {
    commands.run: "running the experiment",
    commands.script: "running the script",
    commands.report: "making the report",
    commands.evaluate: "evaluating the points",
    commands.bound: "proving a lower bound",
    commands.pf: "solving the power flow",
    commands.crosscheck: "comparing with MATPOWER",
    commands.init: "fitting an experiment to the case",
    commands.convert: "converting the network",
    commands.scenarios: "reducing the samples",
    commands.export: "exporting for MATLAB",
    commands.schema: "making the schema",
    commands.doctor: "checking Octave, MATPOWER and the engines",
}


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give a notice for a repeated flag, because the parser silently keeps its last value."""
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
for command, activity in _COMMANDS.items():
    app.command(cls=_Command)(step(activity)(command))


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
    """Optimal power flow by Python metaheuristics, checked by MATPOWER in GNU Octave.

    Start with: matbridge run quickstart

    The exit status is 0 for success. It is 1 if a power flow diverges, the engines disagree or a
    claimed cost is impossible. It is 2 after an error, such as bad input or missing Octave.
    """


class _NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up each time, because the progress bar replaces it while it runs.
        print(f"Notice: {record.getMessage()}", file=sys.stderr)


def main() -> None:
    log.addHandler(_NoticeHandler())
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
        _fail(_explain_os_error(error))
    except MemoryError:
        _fail("Out of memory. Use fewer --workers, or a smaller population.")


def _flush_output() -> None:
    """Flush standard output now, because a failure at Python's exit has no clear message."""
    try:
        print(end="", flush=True)
    except OSError as error:
        with contextlib.suppress(OSError):  # The unwritten text must not fail again at the exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        error.filename = sys.stdout.name
        raise


def _explain_os_error(error: OSError) -> str:
    """Return a message that says where the error occurred, and what to check.

    The files of results have their own errors, so most other files are temporary files.
    """
    reason = error.strerror or str(error)
    if error.filename == "<stdout>":
        return (
            f"Standard output could not be written ({reason}), so it is incomplete. "
            "Check the free space in the folder of the file that it goes to."
        )
    is_copy_error = isinstance(error, shutil.Error) and isinstance(error.args[0], list)
    if is_copy_error:
        _, _, reason = error.args[0][0]
        reason = re.sub(r"^\[.*?\] |: '.*", "", reason)
    if is_copy_error or (error.errno in NO_SPACE and not error.filename):
        return (
            f"A temporary file could not be written ({reason}). Check the free space in "
            f"{tempfile.gettempdir()}, or name another folder in the environment variable TMPDIR."
        )
    location = f"{os.fsdecode(error.filename)}: " if error.filename else ""
    return f"{location}{reason}. Check the path, the permissions and the free space."


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
