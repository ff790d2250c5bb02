"""The command `convert`, which writes any network as a MATPOWER case."""

import textwrap
from pathlib import Path

from matbridge.api.arguments import Matpower, settings_of, with_home
from matbridge.errors import InputError, listed, notice
from matbridge.files.text import refuse_overwrite, replacing
from matbridge.grid.feeder_reader import FeederSpec
from matbridge.grid.load import FUNCTION_FILE, find_case, load_case
from matbridge.grid.m_writer import format_case, matlab_name


def convert_case(
    source: str | FeederSpec, out: Path | None, force: bool, matpower: Matpower
) -> Path:
    """Write the case as a .m file of pure data, and return the file's path."""
    settings = settings_of(matpower)
    file = find_case(source, settings).absolute()
    out = with_home(out) if out else Path(f"{matlab_name(file.stem)}.m")
    function = matlab_name(out.stem)
    if not FUNCTION_FILE.fullmatch(out.name):
        raise InputError(
            f"--out {out}: MATPOWER loads a .m case only if its name has letters, digits and "
            f"underscores, and starts with a letter. Name it like {function}.m."
        )
    refuse_overwrite([out], force)
    case = load_case(source, settings)
    remarks = list(case.assumptions)
    if case.opf_extensions:
        remarks.append(f"these parts of the case are not written: {listed(case.opf_extensions)}.")
        notice(f"{case.name}: {remarks[-1]} runopf will give another result without them.")
    comments = [f"Converted by matbridge from {file.name}."]
    for remark in remarks:
        comments += textwrap.wrap(remark, 96, initial_indent="- ", subsequent_indent="  ")
    with replacing(out) as written:
        written.write(format_case(case, function, comments))
    return out
