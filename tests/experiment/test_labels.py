"""Labels in any script: their random streams, and the files that are named after them."""

import json
import sqlite3
import unicodedata
from contextlib import closing
from pathlib import Path

import pytest
from helpers import on_nine

import matbridge
from matbridge.analysis.export import _function_name
from matbridge.analysis.report.page import _file_stems
from matbridge.experiment.storage.store import Store

COMPOSED = "Muñoz"
DECOMPOSED = unicodedata.normalize("NFD", COMPOSED)


def run_labelled(out, *labels, **changes):
    algorithms = [{"name": "pso", "label": label} for label in labels]
    return on_nine(out, algorithms=algorithms, engine="scipy", generations=0, **changes)


@pytest.mark.parametrize("label", ["粒子群\u3000算法", "PSO\xa02", "PSO\u202f2", "می\u200cرود"])
def test_any_scripts_spaces_are_accepted(label):
    assert set(run_labelled("out", label).trials["algorithm"]) == {label}


@pytest.mark.parametrize(
    ("label", "reason"), [("\u3000\u200b", "is empty"), ("a\nb", "U.000A"), ("a\u2028b", "U.2028")]
)
def test_an_invisible_label_or_a_line_break_is_refused(label, reason):
    with pytest.raises(matbridge.InputError, match=reason):
        run_labelled("out", label)


def test_both_encodings_of_an_accent_get_one_stream():
    costs = [
        run_labelled(out, name, problem={"objectives": {name: "fuel"}}).trials["cost"].tolist()
        for out, name in (("a", COMPOSED), ("b", DECOMPOSED))
    ]
    assert costs[0] == costs[1]
    extended = run_labelled("b", COMPOSED, problem={"objectives": {DECOMPOSED: "fuel"}}, trials=3)
    assert extended.trials["algorithm"].tolist() == [DECOMPOSED] * 3
    assert len(extended.history(COMPOSED)) == 3


@pytest.mark.parametrize("typed", [COMPOSED, DECOMPOSED])
def test_a_label_stored_by_an_earlier_release_keeps_its_stream(typed):
    run_labelled("out", DECOMPOSED, trials=1)
    with closing(sqlite3.connect("out/results.sqlite")) as database, database:
        description = json.loads(database.execute("SELECT * FROM experiment").fetchone()[1])
        del description["uncomposed_names"]
        database.execute("UPDATE experiment SET description = ?", [json.dumps(description)])
        database.execute("PRAGMA user_version = 2")
    for trials in (2, 3):
        results = run_labelled("out", typed, trials=trials)
    # Release 1.1.0 gives these for trials 2 and 3.
    assert results.trials["pg_2"].tolist()[1:] == pytest.approx([171.622078, 82.179484])


def test_every_label_has_a_log_of_its_own_on_any_system():
    labels = ["a/b", "a:b", "a_b", "GWO", "gwo", "CON", "nul.2", "com1 .x", "rao"]
    labels += [COMPOSED, DECOMPOSED, "狼" * 120 + "1", "狼" * 120 + "2"]
    Path("out").mkdir()
    store = Store(Path("out"), create=True)
    for label in labels:
        store.append_log(label, labels, [label])
    logs = {path.name: path.read_text("utf-8") for path in Path("out/logs").iterdir()}
    assert sorted(logs.values()) == sorted(f"{label}\n" for label in labels)
    assert len({unicodedata.normalize("NFC", name).lower() for name in logs}) == len(labels)
    assert not {name.partition(".")[0].strip().lower() for name in logs} & {"con", "nul", "com1"}
    assert logs["rao.log"] == "rao\n"


def test_similar_labels_are_exported_apart(cli):
    labels = ["a/b", "a:b", "PSO", "pso", "狼", "鲸"]
    run_labelled("out", *labels, trials=1)
    cases = []
    for label in labels:
        status, out, _ = cli("export", "out", "--algorithm", label, "--engine=scipy")
        cases.append(Path(out.splitlines()[0]))
        assert status == 0 and f": {label}, fuel" in cases[-1].read_text("utf-8")
    assert len({path.name.lower() for path in cases}) == len(labels)


def test_long_labels_leave_room_for_the_state_in_a_functions_name():
    name = _function_name(f"{'1' * 20} {'b' * 20}", "s25 t100 h24 out186")
    assert len(name) == 63 and name.endswith("b_s25_t100_h24_out186")


def test_objectives_in_another_script_get_tables_of_their_own():
    assert len(set(_file_stems(["成本", "损耗1", "a b", "A-B"]))) == 4
