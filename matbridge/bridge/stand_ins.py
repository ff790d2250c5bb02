"""Our own functions that let code written for a full MATLAB desktop run in a plain Octave."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from matbridge.files.shipped import shipped_folder

_DRAWING = """
    addpoints animatedline annotation area axes axis bar bar3 barh box boxplot camlight caxis cla
    clc clearpoints clf close colorbar colormap comet contour contour3 contourf daspect drawnow
    errorbar exportgraphics ezplot figure fill findobj fplot gca gcf get getframe grid histogram
    hold image imagesc imshow legend light lighting line linkaxes loglog mesh meshc movegui msgbox
    nexttile patch pause pbaspect pcolor pie plot plot3 polarplot print quiver rectangle refreshdata
    saveas savefig scatter scatter3 semilogx semilogy set sgtitle shading shg stairs stem subplot
    surf surfc text tiledlayout title uicontrol view waitbar waitforbuttonpress xlabel xlim xline
    xticklabels xticks ylabel ylim yline yticklabels yticks yyaxis zlabel zlim
"""
# A struct stands for the handle, because code goes on to set its properties.
_DOES_NOTHING = "varargout(1:nargout) = {struct()};"
_REFUSED = {
    "input keyboard": "waits for the keyboard, and a run has none. Remove that line.",
    "exit quit": "would end Octave. Write return instead.",
}


def install_stand_ins(folder: Path, further: Sequence[str]) -> tuple[list[Path], list[Path]]:
    """The folders that go before Octave's own functions, and those that go after all others."""
    shutil.copytree(shipped_folder("octave") / "stand_ins", folder)
    bodies = dict.fromkeys(_DRAWING.split(), _DOES_NOTHING)
    for names, reason in _REFUSED.items():
        bodies |= {name: f"error('{name} {reason}');" for name in names.split()}
    for name, body in bodies.items():
        text = f"function varargout = {name}(varargin)\n    {body}\nend\n"
        (folder / "unattended" / f"{name}.m").write_text(text)
    last = [folder / "toolbox", folder / "translation"]
    return [folder / name for name in ("unattended", *further)], last
