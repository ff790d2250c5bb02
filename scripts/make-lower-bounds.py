"""Write the shipped problems' lower bounds into cases/.

python scripts/make-lower-bounds.py [NAME ...]
"""

import re
import sys
from pathlib import Path

import pandas as pd

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.tables import write_csv
from matbridge.files.text import shipped_yaml
from matbridge.problem.reader import problem_document, read_problem

LOWER_BOUND_KEY = re.compile(r"^lower_bound:.*\n(?: .*\n)*", re.MULTILINE)


def compute_bounds(path: Path) -> pd.DataFrame:
    """Return a column for each objective that has a relaxation, and a row for each scenario."""
    columns = {}
    problem = read_problem(problem_document(path), MatpowerSettings())
    for objective, spec in problem.objectives.items():
        if len(problem.scenarios) > 1 and "voltage_deviation" in spec.term_names:
            continue  # It branches at every load bus, which takes minutes over many scenarios.
        try:
            table = matbridge.bound(path, objective).set_index("scenario")
        except matbridge.InputError as error:
            if "has no relaxation" not in str(error):
                raise
            continue
        columns[objective] = table["lower_bound"]
        gap = table["gap_percent"].max()
        remarks = sorted(set(table["remarks"]) - {""})
        gap_text = [f"gap {gap:.4f} %"] if pd.notna(gap) else []
        print(path.stem, objective, *gap_text, *remarks, sep=", ")
    return pd.DataFrame(columns)


def write_bounds(path: Path, bounds: pd.DataFrame) -> None:
    """Set the key `lower_bound` in a problem file. Several scenarios get a CSV file beside it."""
    if len(bounds) > 1:
        file = path.with_name(f"{path.stem}-lower-bounds.csv")
        write_csv(bounds.reset_index(), file)
        key = f"lower_bound: {file.name}\n"
    else:
        key = "lower_bound:\n" + "".join(f"  {k}: {v}\n" for k, v in bounds.iloc[0].items())
    text = path.read_text(encoding="utf-8")
    text = LOWER_BOUND_KEY.sub(key, text) if LOWER_BOUND_KEY.search(text) else text + key
    path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    problems = shipped_yaml("cases")
    for name in sys.argv[1:] or problems:
        if not (bounds := compute_bounds(problems[name])).empty:
            write_bounds(problems[name], bounds)
