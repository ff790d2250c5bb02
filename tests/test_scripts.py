"""The scripts that give the manual's numbers."""

import runpy
import shutil
import sys
from pathlib import Path

import pytest
from helpers import ROOT, SEVEN, run_small


def script(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "scripts" / name), run_name="__main__")


def test_the_replication_page_is_rebuilt_from_a_folder(monkeypatch):
    keys = {"problem": "castanon2024-as-run", "objectives": "f1, f2", "scenarios": [14, 20]}
    summary = run_small(algorithms=SEVEN, generations=20, **keys).summary
    shutil.copy(ROOT / "docs/replication.md", ".")
    script("replication.py", monkeypatch, "out", "out", "--docs=.")
    page = Path("replication.md").read_text("utf-8")
    row = summary.query("scenario == 20").iloc[0]
    assert "\n56 trials and " in page
    assert f"| Median | {row['mean'] - row['published_mean']:.4f} |" in page
    assert {path.name for path in Path("replication").iterdir()} == {
        path.name for path in (ROOT / "docs/replication").iterdir()
    }


@pytest.mark.octave
def test_a_best_known_cost_is_found_again(monkeypatch, capsys):
    with pytest.raises(SystemExit) as ended:
        script("best_known.py", monkeypatch, "castanon2024", "--scenarios=20", "--trials=1")
    assert ended.value.code == 0
    assert "castanon2024,f2,20,501.2263,501.226" in capsys.readouterr().out
