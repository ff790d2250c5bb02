"""MATLAB code gives MATLAB's results in Octave, or an error that says what Octave lacks.

The expected values follow from MATLAB's documented rules.
"""

from contextlib import closing

import numpy as np
import pytest
from helpers import SETTINGS, case, mutations, plain_octave, write
from hypothesis import given, settings
from scipy import stats

import matbridge
from matbridge.bridge.settings import packaged_matpower
from matbridge.bridge.translation.translator import translate
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserSession

NAN = float("nan")
HELPERS = """
function n = as_row(v)
arguments
    v (1,:) double {mustBeFinite}  % a comment
end
n = size(v);
end
function y = defaults(x, scale, opts)
arguments
    x (2,1) double
    scale (1,1) double = 2 * ...
        numel(x)
    opts.Shift (1,1) double {mustBePositive} = 10
    opts.Kind (1,1) string = "coal"
end
y = scale * x + opts.Shift + 100 * (opts.Kind == "gas") + numel(opts.Kind) - 1;
end
function y = halved(x)
arguments
    x double
end
y = x / 2;
end
function y = as_column(early)
arguments (Output)
    y (:,1) double
end
y = [1 2];
if early, return, end
y = [1 2 3];
end
function repeats(a, b)
arguments (Repeating)
    a
    b
end
end
function f = price(kinds, k)
switch kinds(k)
    case "gas", f = 50;
    otherwise, f = 20;
end
end
"""
RESULTS = [
    ("r = as_row([1; 2; 3]);", [[1, 3]]),
    ("r = defaults([1 2]);", [[14], [18]]),
    ("r = defaults(1, 3, 'kind', 'gas');", [[113], [113]]),
    ("r = defaults(1, 3, Shift=1);", [[4], [4]]),
    ("r = halved(int8(5));", [[2.5]]),
    ("r = [as_column(true); as_column(false)]';", [[1, 2, 1, 2, 3]]),
    ('k = ["coal", "gas"]; r = [k == "gas", k(2) ~= "gas", k(end) == \'gas\'];', [[0, 1, 0, 1]]),
    (
        'k = ["a", "bc"; "d", ""]; r = [size(k), numel(k(1, 2)), strlength(k(1, 2))];',
        [[2, 2, 1, 2]],
    ),
    ('k = []; k = [k, "ab"]; k(2) = "cd"; k(end + 1) = "e"; k(1) = []; r = k(1);', "cd"),
    ('r = 0; for f = ["coal" "gas"], s.(f) = 1; r = r + length(f); end', [[2]]),
    ('r = 0; for (f = ["coal", "gas"])\n r = r + strlength(f);\n end', [[7]]),
    ('s.kind = ["coal", "gas"]; r = [price(s.kind, 1), price(s.kind, 2)];', [[20, 50]]),
    ('s.kind = ["coal", "gas"]; r = s.kind(2) + "!";', "gas!"),
    ('k = strings(1, 2); k(2) = "gas"; r = sprintf("%s,", k + 1);', "1,gas1,"),
    ('r = "F" + 2 + \'_\' + num2str(0.5) + " " + true;', "F2_0.5 true"),
    ('n = "12"; r = n + 3;', "123"),
    ('r = strcat(string(1), " - ", "Bus ", num2str(5));', "1 - Bus 5"),
    ("r = strcat('Bus ', '5');", "Bus5"),
    ('s = struct("kind", ["a", "b"], "n", "12"); r = [numel(s), double("12")];', [[1, 12]]),
    ("r = string(12) + 3;", "123"),
    ('r = ["gas" == "oil", "aa" == "a", isempty(""), contains("coal", "oa")];', [[0, 0, 0, 1]]),
    ('r = "C:\\new\\""x""";', 'C:\\new\\"x"'),
    ('r = double(char(sprintf("a\\n")));', [[97, 10]]),
    ('name = ["ab", num2str(1), "s"]; r = sprintf(name);', "ab1s"),
    ("r = 0" + " + round(0.5, 1)" * 1200 + ";", [[600]]),
    ("A = {0; 0}; A{2, :} = 7; r = A{2};", [[7]]),
    ("b = 3; r = [--b, 1--b, ++b, b];", [[3, 4, 3, 3]]),
    ("A{1, :} = [1 2]; A{2, :} = 5 -2; s.c{1, :} = 4; r = [A{:}, s.c{1}];", [[1, 2, 3, 4]]),
    ("A = [1 2; 3 4]; r = [sum(A, 'all'), sum(A, [1 2]), mean(A, \"all\")];", [[10, 10, 2.5]]),
    ("A = [1 0; 3 4]; r = [any(A, 'all'), all(A, 'all'), var(A, 1, 'all')];", [[1, 0, 2.5]]),
    ("[m, i] = min([3 1; 2 5], [], 'all'); r = [m, i, max([3 1; 2 5], [], 1:2)];", [[1, 3, 5]]),
    ("[m, i] = max([3 1; 2 5], [], 2, 'linear'); r = [m, i];", [[3, 1], [5, 4]]),
    ("r = mean([1 NaN NaN; 3 4 NaN], 'omitnan');", [[2, 4, NAN]]),
    ("r = [sum([1 NaN; 3 4], 2, 'omitnan'); max([1 NaN], [], 'includenan')];", [[1], [7], [NAN]]),
    ("r = size(sum(ones(2, 3, 4), [1 3]));", [[1, 3]]),
    (
        "r = [round(2.567, 2), round(1250, -2), round(0.01234, 2, 'significant')];",
        [[2.57, 1300, 0.012]],
    ),
    ("r = cov([1 2 3], [2 4 6]);", [[1, 2], [2, 4]]),
    ("[~, r] = ismember([5 7 9], [7 5 7 5]);", [[2, 1, 0]]),
    ("[~, r] = ismember([1 2], [3 4; 1 2; 1 2], 'rows');", [[2]]),
    ("[~, r] = ismember('b', {'a', 'b', 'b'});", [[2]]),
    ("[~, i, j] = unique([3 1 3]); r = [i; j]';", [[2, 1, 2, 1, 2]]),
    ("[u, i, j] = unique([3 1 3 2], 'stable'); r = [u, i', j'];", [[3, 1, 2, 1, 2, 4, 1, 2, 1, 3]]),
    ("round = [4 5; 6 7]; r = round(2, 1); s.cov = [1 2]; r = r + s.cov(1, 2);", [[8]]),
    (
        "[a, i] = mink([4 NaN 1 3], 2); [b, j] = maxk([4 NaN 1 4], 2); r = [a i; b j];",
        [[1, 3, 3, 4], [4, 4, 1, 4]],
    ),
    ("r = [maxk([1 5; 4 2; 3 3], 1); mink([1 5; 4 2], 1, 2)'];", [[4, 5], [1, 2]]),
    ("r = [normpdf(1), normpdf(1, 2, 3)];", [[stats.norm.pdf(1), stats.norm.pdf(1, 2, 3)]]),
    ("r = [normcdf(1, 2, 3), normcdf(9, 'upper')];", [[stats.norm.cdf(1, 2, 3), stats.norm.sf(9)]]),
    ("r = sort(ceil(4 * lhsdesign(4, 2)));", [[1, 1], [2, 2], [3, 3], [4, 4]]),
    ("r = sort(lhsdesign(2, 1, 'Smooth', 'off', 'criterion', 'none'));", [[0.25], [0.75]]),
    ("r = readmatrix('plain.csv');", [[1, NAN, 3], [4, 5, 0.6]]),
    ("r = readmatrix('plain.csv', 'Range', 'B2:C2');", [[5, 0.6]]),
    ("r = readmatrix('plain.csv', NumHeaderLines=1);", [[4, 5, 0.6]]),
    ("r = readmatrix('titled.csv');", [[NAN, 1, 2], [NAN, 3, 4]]),
    ("r = readmatrix('spaced.txt');", [[1, 2], [3, 4]]),
]
ERRORS = [
    ("as_row(ones(2));", r"v has size \[2 2\], and its arguments block declares \[1 :\]"),
    ("defaults(1, 1, 'Shift', -1);", "must be positive"),
    ("defaults(1, 1, 'Colour', 1);", "'Colour' is not one of the names Shift, Kind"),
    ("defaults(1, 'Shift', 1);", "Octave cannot leave out scale"),
    ("repeats(1, 2);", r"Octave lacks arguments \(Repeating\)\. Take varargin"),
    ("readtable('a');", "Octave lacks MATLAB's function 'readtable'. Save the numbers as"),
    ("norminv(0.3);", r"Octave lacks MATLAB's function 'norminv'.* put norminv\.m beside"),
    ("sortrows(1, 1, 'descend');", "Octave's sortrows does not take these arguments"),
    ("readmatrix('commas.csv');", "decimal points"),
]
FILES = {
    "plain.csv": "\ufeff1,,3\r\n4,5,6e-1\r\n\r\n",
    "titled.csv": 'Feeder 7\nname;año;2030\n"a;b";1;2\nc;3;4\n',
    "spaced.txt": "% p q\n  1   2\n  3   4\n",
    "commas.csv": "0,5;1,5\n",
}
FORMS = [statements for statements, _ in RESULTS + ERRORS]
SOURCE = (
    "function result = forms(k)\nresult.value = feval(sprintf('form%d', k));\nend\n"
    + "".join(f"function r = form{k}\n{form}\nend\n" for k, form in enumerate(FORMS))
    + HELPERS
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    for name, text in FILES.items():
        write(folder / name, text)
    with closing(
        UserSession(UserCode.read(write(folder / "forms.m", SOURCE)), SETTINGS)
    ) as session:
        yield lambda statements: session.call("forms", FORMS.index(statements))["value"]


@pytest.mark.octave
@pytest.mark.parametrize(("statements", "expected"), RESULTS, ids=lambda v: str(v)[:40])
def test_a_form_gives_matlabs_result(run, statements, expected, caplog):
    result = run(statements)
    if isinstance(expected, str):
        assert result == expected
    else:
        np.testing.assert_allclose(result, np.array(expected, float), rtol=1e-14, strict=True)
    assert not caplog.text


@pytest.mark.octave
@pytest.mark.parametrize(("statements", "message"), ERRORS)
def test_an_error_has_its_line_and_its_cause(run, statements, message):
    with pytest.raises(UserCodeError, match=rf"forms\.m, line \d+: .*{message}") as error:
        run(statements)
    line = SOURCE.split("\n")[error.value.line - 1]
    assert line == statements or line.split()[0] in ("v", "opts.Shift", "scale", "arguments")


@settings(max_examples=40)
@given(mutations(SOURCE[-2500:].encode()))
def test_any_text_keeps_its_number_of_lines(data):
    text = data.decode(errors="replace")
    assert translate(text).text.count("\n") == text.count("\n")


@pytest.mark.octave
def test_octave_can_parse_the_translation_of_matpowers_own_code():
    changed = 0
    for file in (packaged_matpower() / "lib").glob("*.m"):
        source = file.read_text(errors="replace")
        if "ismember" in source and (translated := translate(source).text) != source:
            write(f"new/{file.name}", translated)
            changed += 1
    assert 0 < changed < 30
    assert "parsed" in plain_octave("cellfun(@__parse_file__, glob('new/*.m')); disp parsed")


@pytest.mark.parametrize("mark", ["# a comment", "k += 1;", "if !k, end", "if k, endif", "k++;"])
def test_a_file_for_octave_keeps_octaves_meaning(mark, caplog):
    source = f'function r = f(k)\n{mark}\ns = ["a", "b"]; r = s(2);\n'
    assert UserCode.read(write("f.m", source)).translations()["f.m"].text == source
    assert not caplog.text
    UserCode.read(write("f.m", source.replace(mark, f"disp('{mark}'); disp done! % {mark}")))
    assert "f.m, line 3: text in double quotes counts as one string" in caplog.text


@pytest.mark.octave
def test_a_term_is_translated_and_its_warnings_are_passed_on_once(caplog):
    write("drift.m", "function f = drift(pg)\narguments\npg (1,:)\nend\nf = norm(pg - [130, 90]);")
    warns = "warning('off by %g', r.gen(2, 2));"
    write("term.m", f"function [f, g] = term(r)\n{warns}\nf = drift(r.gen(2:3, 2));")
    problem = {"case": "case9", "controls": [{"kind": "pg"}], "terms": {"drift": "term.m"}}
    table = matbridge.evaluate(problem, [[130, 90], [133, 94]], "drift", engine="scipy")
    assert table["cost"].tolist() == pytest.approx([0, 5])
    assert caplog.text.count("Octave warned: off by") == 1
    assert "Not used: g." in caplog.text


@pytest.mark.octave
@pytest.mark.parametrize("in_helper", [False, True])
def test_a_case_is_translated_too(in_helper, caplog):
    write("loads.csv", "bus,kW\n5,700\n")
    load = 'k = ["a", "bc"]; p = numel(k) * max(readmatrix("loads.csv")) / 1000;'
    write("demand.m", f"function p = demand\n{load}")
    statement = "p = demand();" if in_helper else load
    text = f"function mpc = net\nmpc = case9; warning('old data');\n{statement} mpc.bus(5, 3) = p;"
    assert case(write("net.m", text)).bus[4, 2] == 1.4
    assert "While net.m ran, Octave warned: old data" in caplog.text


def test_text_in_a_code_page_gets_a_notice_unless_it_is_a_comment(caplog):
    UserCode.read(write("f.m", "function f\n% 数据\n".encode("gbk")))
    UserCode.read(write("f.m", "function f\nload('数据.txt')\n"))
    assert not caplog.text
    UserCode.read(write("f.m", "function f\nload('数据.txt')\n".encode("gbk")))
    assert "Save it as UTF-8" in caplog.text
