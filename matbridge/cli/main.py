"""The entry point: commands, notices and exit statuses."""

import logging
import os
import sys
from typing import Annotated

import typer

from matbridge import __version__
from matbridge.cli import bound_command, check_commands, run_commands, write_commands
from matbridge.errors import MatbridgeError, log

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    run_commands.run,
    run_commands.report,
    check_commands.evaluate,
    bound_command.bound,
    check_commands.pf,
    check_commands.crosscheck,
    write_commands.init,
    write_commands.scenarios,
    write_commands.export,
    write_commands.schema,
    check_commands.doctor,
):
    app.command()(command)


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
        app(prog_name="matbridge")
    except MatbridgeError as error:
        _fail(str(error))
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        _fail(
            f"{place}{error.strerror or error}. Check the path, the permissions and the free space."
        )
    except MemoryError:
        _fail("Out of memory. Use fewer --workers, or a smaller population.")


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
