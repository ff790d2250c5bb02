"""The arguments and flags that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from matbridge.errors import InputError, notice

_ENGINES = "auto, matpower, scipy or numba."

Problem = Annotated[str, Argument(help="A shipped problem, or a problem or experiment file.")]
Engine = Annotated[str, Option("--engine", metavar="NAME", help=_ENGINES)]
EngineOverride = Annotated[
    str | None, Option("--engine", metavar="NAME", help=f"{_ENGINES} Default: the experiment's.")
]
MatpowerFolder = Annotated[
    str | None, Option("--matpower", metavar="FOLDER", help="Your own MATPOWER, 6.0 or later.")
]
Octave = Annotated[str | None, Option("--octave", metavar="PATH", help="The Octave executable.")]
Mpoptions = Annotated[
    list[str] | None,
    Option("--mpoption", metavar="NAME=VALUE", help="Such as pf.tol=1e-10. May be repeated."),
]
Objective = Annotated[
    str | None, Option("--objective", metavar="NAME", help="Default: the problem's first.")
]
Scenario = Annotated[int | None, Option("--scenario", metavar="N", help="A scenario's number.")]
Force = Annotated[bool, Option("--force", help="Replace files that exist.")]


def matpower_section(
    folder: str | None, octave: str | None, mpoptions: list[str] | None = None
) -> dict[str, Any]:
    """Turn --matpower, --octave and --mpoption into the API's `matpower` argument."""
    from matbridge.files.yaml_reader import scalar

    options = {}
    for setting in mpoptions or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--mpoption {setting} has no value. Write it like pf.tol=1e-10.")
        if name.strip() in options:
            notice(f"--mpoption sets {name.strip()} more than once. Only the last value is used.")
        options[name.strip()] = scalar(value.strip())
    given = {"folder": folder, "octave": octave, "options": options}
    return {key: value for key, value in given.items() if value}
