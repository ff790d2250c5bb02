"""Shims: small .m functions that let code written for the MATLAB desktop run in a plain Octave.

Most are in `octave/shims`. Those for plots, the keyboard and `exit` are generated here.
"""

import shutil
from collections.abc import Sequence
from pathlib import Path

from matbridge.files.text import shipped_folder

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


def install_shims(folder: Path, optional_shims: Sequence[str]) -> tuple[list[Path], list[Path]]:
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
    first = [folder / name for name in ("unattended", *optional_shims)]
    return first, [folder / "toolbox", folder / "translation"]
