"""Experiments and problems as people write them."""

from pathlib import Path

import pytest
import yaml
from helpers import SETTINGS, case, mutations, write, write_case
from hypothesis import given
from hypothesis import strategies as st

from matbridge import InputError, MatbridgeError
from matbridge.experiment.planning.read_experiment import read_experiment
from matbridge.experiment.storage.description import describe
from matbridge.files.yaml_reader import read_yaml

CLEAN = """# Castañón
problem: castanon2024
objectives: [f1]
scenarios: [1, 2, 3]
algorithms: [pso, nsga2, deab]
evaluations: 100000
engine: scipy
"""
OWN = """problem:
  case: case9
  controls:
    - {kind: pg, buses: [2, 3]}
    - {kind: vg, bounds: [0.95, 1.05]}
  generators:
    2: {zones: [[40, 50]], cost: {b: 2}}
algorithms: [pso, {name: deab, F: 0.7}]
engine: scipy
"""
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "exponent": CLEAN.replace("100000", "1e5"),
    "the paper's names": CLEAN.replace("pso, nsga2, deab", "PSO, NSGA-II, DE/best/1"),
    "capitals": CLEAN.replace("f1", "F1").replace("scipy", "SciPy"),
    "one value": CLEAN.replace("[f1]", "f1"),
    "no brackets": CLEAN.replace("[", "").replace("]", ""),
    "range": CLEAN.replace("[1, 2, 3]", "1-3"),
    "range in a list": CLEAN.replace("[1, 2, 3]", "[3, 1-2]"),
    "MATLAB's range": CLEAN.replace("[1, 2, 3]", "1:3"),
    "document marks": f"---\n{CLEAN}...\n",
    "version": f"version: 1\n{CLEAN}",
}


def read(content, name="study.yaml"):
    return read_experiment(write(name, content), None, SETTINGS).plans[0]


@pytest.mark.parametrize("form", SAME)
def test_forms_that_mean_the_same(form):
    ours = read(SAME[form])
    clean = read(CLEAN)
    assert (describe(ours), ours.scenarios) == (describe(clean), [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "engine: numba\n", "line 8: 'engine' is already set on line 7"),
        (CLEAN + "matpower:\n\ttimeout: 3\n", "line 9: a tab character"),
        (CLEAN + "trails: 3\n", "line 8: trails: unknown key. Did you mean 'trials'"),
        (CLEAN + "tolerance: .nan\n", "line 8: tolerance: .*finite"),
        (CLEAN + "tolerance: NaN\n", "line 8: tolerance: .*finite"),
        (CLEAN + "tolerance: 0,5\n", "line 8: .*decimal point"),
        (CLEAN + "trials: true\n", "line 8: .*expected a number"),
        (CLEAN + "trials: 2.5\n", "line 8: trials"),
        (CLEAN + "trials: 1e9\n", "line 8: trials: .*100000"),
        (CLEAN + "population: 1e7\n", "line 8: population: .*5000"),
        (CLEAN + "population: 3\n", "line 8: population: deab needs at least 4"),
        (CLEAN + "generations: 3\n", "line 6: .*also given as generations"),
        (CLEAN + "version: 4\n", "line 8: .*Upgrade matbridge"),
        (CLEAN + "seed: !!python/object/apply:os.getpid []\n", "line 8: the tag"),
        (CLEAN + 'matpower: {folder: "C:\\tools\\new"}\n', "line 8: .*single quotes"),
        (CLEAN + "matpower: {options: {pf.alg: 'x(1)'}}\n", "line 8: .*one word"),
        (CLEAN.replace("pso", "psoo"), "line 5: .*'psoo' is no algorithm. Did you mean 'pso'"),
        (CLEAN.replace("nsga2", "pso"), "line 5: .*listed twice"),
        (CLEAN.replace("[1, 2, 3]", "26"), "line 4: .*no scenario 26. Choose from 1 to 25"),
        (CLEAN.replace("[1, 2, 3]", "5-1"), "line 4: .*Write 1-5"),
        (CLEAN.replace("f1", "f3"), "line 3: .*no objective 'f3'"),
        (CLEAN.replace("2024", "2042"), "line 2: .*Did you mean 'castanon2024'"),
        (OWN.replace("0.95, 1.05", "1.05, 0.95"), r"line 5: .*reversed. Write \[0.95, 1.05\]"),
        (OWN.replace("[2, 3]", "[2, 33]"), "line 4: .*bus 33 does not exist"),
        (OWN.replace("[2, 3]", "[1]"), "line 4: .*other than the slack"),
        (OWN.replace("    2: {", "    5: {"), "line 7: .*no generator there"),
        (OWN.replace("F: 0.7", "F: 0,7"), "line 8: .*decimal point"),
        (OWN.replace("F: 0.7", "FF: 0.7"), "line 8: .*Did you mean 'F'"),
        (OWN + "objectives: emission\n", "line 6: .*no generator has 'emission'"),
        (OWN + "scenarios: 2\n", "line 10: .*has no scenarios"),
        ("", "line 1: expected lines of 'key: value'"),
    ],
)
def test_faults_name_the_file_and_line(text, message):
    with pytest.raises(InputError, match=rf"^study\.yaml, {message}"):
        read(text)


def test_paths_start_at_the_file_and_may_be_from_windows():
    write_case("work/nets/mine.m", case("case9"))
    write("work/nets/problem.yaml", "case: mine.m")
    experiment = read("problem: nets\\problem.yaml\nalgorithms: pso\nengine: scipy", "work/a.yaml")
    assert len(experiment.definition.original.bus) == 9


def test_files_that_extend_each_other_are_refused():
    write("a.yaml", "extends: b.yaml")
    write("b.yaml", "extends: a.yaml")
    with pytest.raises(InputError, match="circle"):
        read("problem: a.yaml\nalgorithms: pso")


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAUGHS, "200,000 values"),
        ("a: " + "[" * 5000 + "]" * 5000, "deeper than 20"),
        ("# " + "x" * 2_000_000, "limit of 2 MB"),
        ("a: &a [*a]", "no anchor above"),
    ],
    ids=["aliases", "nesting", "size", "recursion"],
)
def test_limits(text, message):
    with pytest.raises(InputError, match=message):
        read_yaml(write("big.yaml", text))


WORDS = st.from_regex(r"[a-zñ][a-z_ ]{0,8}[x-z]", fullmatch=True)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | WORDS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=12,
)


@given(st.dictionaries(WORDS, VALUES, min_size=1, max_size=4), st.booleans())
def test_written_data_reads_back(data, flow_style):
    text = yaml.safe_dump(data, allow_unicode=True, default_flow_style=flow_style)
    assert read_yaml(write("data.yaml", text)).data == data


@given(mutations(CLEAN.encode()) | mutations(OWN.encode()))
def test_a_mutated_file_gives_a_result_or_our_error(data):
    try:
        assert read(data).algorithms
    except MatbridgeError as error:
        assert str(error).startswith(str(Path("study.yaml")))
