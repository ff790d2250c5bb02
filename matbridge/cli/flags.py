"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from matbridge.errors import InputError, notice

_ENGINES = "auto, matpower, scipy or numba."

Problem = Annotated[str, Argument(help="A shipped problem, or a problem or experiment file.")]
Case = Annotated[str, Argument(help="A network's file or folder, or a name such as case118.")]
Kv = Annotated[
    float | None, Option("--kv", metavar="KV", help="The line-to-line voltage of a feeder's table.")
]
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


def with_kv(kv: float | None, *names: str | None) -> list[Any]:
    """Return the cases as the API takes them. Each feeder's table gets the voltage of --kv."""
    from matbridge.files.models import validate
    from matbridge.files.text import find_file
    from matbridge.files.yaml_reader import Document
    from matbridge.grid.feeder_reader import FeederSpec
    from matbridge.grid.load import case_format

    def source(name: str | None) -> Any:
        file = find_file(name, Path()) if name else None
        if kv is None or file is None or case_format(file) != "feeder":
            return name
        return validate(FeederSpec, Document.of({"feeder": name, "kv": kv}, "argument"))

    sources = list(map(source, names))
    if kv is not None and sources == list(names):
        notice("--kv is not used: only a feeder's table needs it.")
    return sources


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
