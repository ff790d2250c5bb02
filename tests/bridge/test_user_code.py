"""Which of a user's files travel with a .m file."""

import json
from pathlib import Path

import pytest
from helpers import write

from matbridge.bridge.user_code import UserCode
from matbridge.errors import InputError

OTHERS = [
    *("helper.m", "second.m", "main.m", "other.m", "F1.m", "F2.m", "G1.m", "f.yaml", "f.pdf"),
    *("table.mat", "loads.txt", "private/hidden.m", "private/unused.m", "+ops/step.m"),
    *("lib/deep.m", "lib/unused.m", "@thing/thing.m", "@thing/plus.m", "../shared/net.m"),
]


def files(body):
    for name in OTHERS:
        write(f"own/{name}", "second();" if name == "helper.m" else "1;")
    return set(UserCode.read(write("own/f.m", f"function f(x)\n{body}\n")).digests()) - {"f.m"}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("helper(x); % see main.m\n%{\nother\n%}", {"helper.m", "second.m"}),
        ("y = x'; % it's main\ny = [x' x']; disp('100%'); second ... other", {"second.m"}),
        ("feval('other'); hidden(); ops.step()", {"other.m", "private/hidden.m", "+ops/step.m"}),
        ("feval(['F', num2str(x)])", {"F1.m", "F2.m"}),
        ("feval(sprintf('G%d', x))", {"G1.m"}),
        ("load table\nload loads.txt", {"table.mat", "loads.txt"}),
        ("deep(); table = lib", set()),
        ("addpath('lib'); deep()", {"lib/deep.m"}),
        ("addpath(genpath(pwd)); deep()", {"lib/deep.m"}),
        ("thing() + 1", {"@thing/thing.m", "@thing/plus.m"}),
        (r"loadcase('..\shared\net.m')", {"../shared/net.m"}),
    ],
)
def test_what_the_code_names_travels_and_nothing_else(body, expected):
    assert files(body) == expected


def test_it_survives_json_and_unpacks_elsewhere(tmp_path):
    write("shared/table.mat", bytes(range(256)))
    code = UserCode.read(write("own/f.m", "function f\nload('../shared/table.mat')"))
    home = UserCode(**json.loads(json.dumps(code.model_dump()))).unpack(tmp_path / "far")
    assert (home / "../shared/table.mat").read_bytes() == bytes(range(256))
    assert (home / "../shared").resolve().is_relative_to(tmp_path / "far")


def test_the_editor_that_saved_it_does_not_count_as_an_edit():
    text = "function f\n% año\n"
    saved = [text.encode(), text.replace("\n", "\r\n").encode("cp1252"), text.encode("utf-16")]
    assert len({UserCode.read(write("f.m", data)).digests()["f.m"] for data in saved}) == 1


@pytest.mark.parametrize(
    ("source", "inputs"),
    [
        (
            "% about\n\nfunction [a, ... first\n b]=f(x, ... % (\n ~,z)\nfunction g(w)",
            ["x", "~", "z"],
        ),
        ("function out = f\nx(1) = 2;", []),
        ("function f(varargin)", ["varargin"]),
        ("clear\nfunction g(w)\nend", None),
    ],
)
def test_the_signature(source, inputs):
    signature = UserCode.read(write("f.m", source)).signature()
    assert (signature and signature.inputs) == inputs


def test_a_name_that_is_no_functions_is_refused():
    with pytest.raises(InputError, match=r"Rename it GWO\.m"):
        UserCode.read(write("GWO (1).m", "function GWO"))


def test_a_name_in_another_case_travels_where_the_file_system_finds_it():
    write("own/shift_data.txt", "1")
    other_spelling = Path("own/Shift_Data.txt")
    assert ("shift_data.txt" in files("load('Shift_Data.txt')")) == other_spelling.exists()
    if not other_spelling.exists():
        other_spelling.hardlink_to("own/shift_data.txt")  # one file under both names, as on Windows
        assert "shift_data.txt" in files("load('Shift_Data.txt')")
