"""Shims: small .m functions that let code written for the MATLAB desktop run in a plain Octave.

Most are in `octave/shims`. Those for plots, the keyboard and `exit` are generated here.
"""

import os
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from matbridge.bridge.m_source import without_comments
from matbridge.files.text import shipped_folder

# With these shims, a user's calls of runpf go to MATPOWER's own, or else to a Python engine.
REAL_RUNPF = ("runpf",)
FAST_RUNPF = ("runpf", "fast_runpf")

_RAND_OPTION = re.compile(r"""\brandn?(\s*\(?\s*['"]?(seed|state|twister)|\s*\(.*['"]single)\b""")
_DESKTOP_FUNCTIONS = """
    addpoints animatedline annotation area axes axis bar bar3 barh box boxplot camlight caxis cla
    clc clearpoints clf close colorbar colormap comet contour contour3 contourf daspect drawnow
    errorbar exportgraphics ezplot figure fill findobj fplot gca gcf get getframe grid histogram
    hold image imagesc imshow legend light lighting line linkaxes loglog mesh meshc movegui msgbox
    nexttile patch pause pbaspect pcolor pie plot plot3 polarplot print quiver rectangle refreshdata
    saveas savefig scatter scatter3 semilogx semilogy set sgtitle shading shg stairs stem subplot
    surf surfc text tiledlayout title uicontrol view waitbar waitforbuttonpress xlabel xlim xline
    xticklabels xticks ylabel ylim yline yticklabels yticks yyaxis zlabel zlim
"""
# These return a struct in place of a graphics handle, because code may then set its properties.
_DOES_NOTHING = "varargout(1:nargout) = {struct()};"
_REFUSED = {
    "input keyboard": "waits for the keyboard, and a run has none. Remove that line.",
    "exit quit": "would end Octave. Write return instead.",
}


def random_shims(sources: Iterable[str], like_matlab: bool) -> list[str]:
    """Return the folders of the shims that replace Octave's random number functions.

    Our `rand` slows every draw, so only code that passes `rand` an option gets it.
    """
    has_option = any(_RAND_OPTION.search(without_comments(source)) for source in sources)
    return [*(["reseeding"] if has_option else []), "matlab_random" if like_matlab else "seeding"]


def install_shims(
    folder: Path, optional_shims: Sequence[str], matpower_lib: Path
) -> tuple[list[Path], list[Path]]:
    """Write the shims into `folder`, and return two lists of folders for Octave's path.

    The first list goes before Octave's own functions, and includes the subfolders named in
    `optional_shims`. The second list goes at the end of the path.
    """
    shutil.copytree(shipped_folder("octave") / "shims", folder)
    bodies = dict.fromkeys(_DESKTOP_FUNCTIONS.split(), _DOES_NOTHING)
    for names, reason in _REFUSED.items():
        bodies |= {name: f"error('{name} {reason}');" for name in names.split()}
    for name, body in bodies.items():
        text = f"function varargout = {name}(varargin)\n    {body}\nend\n"
        (folder / "unattended" / f"{name}.m").write_text(text)
    if "runpf" in optional_shims:
        _copy_real_functions(matpower_lib, folder / "runpf")
    first = [folder / name for name in ("unattended", *optional_shims)]
    return first, [folder / "toolbox", folder / "translation"]


def _copy_real_functions(matpower_lib: Path, folder: Path) -> None:
    """Copy the MATPOWER functions that shims hide, under names by which the shims can call them."""
    for name in ("runpf", "loadcase", "mpoption", "savecase"):
        text = (matpower_lib / f"{name}.m").read_bytes()
        copy = f"matbridge_real_{name}"
        (folder / f"{copy}.m").write_bytes(re.sub(name.encode(), copy.encode(), text, count=1))
    codes = " ".join(map(str, os.fsencode(matpower_lib)))
    code = f"function folder = matbridge_matpower_lib()\n    folder = char([{codes}]);\nend\n"
    (folder / "matbridge_matpower_lib.m").write_text(code)
