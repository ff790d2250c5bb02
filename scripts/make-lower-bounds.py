"""Write the shipped problems' lower bounds into cases/.

python scripts/make-lower-bounds.py [NAME ...]
"""

import re
import sys
from pathlib import Path

import pandas as pd

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.csv_writer import write_csv
from matbridge.files.shipped import shipped_yaml
from matbridge.problem.reader import problem_document, read_problem

KEY = re.compile(r"^lower_bound:.*\n(?: .*\n)*", re.MULTILINE)


def bounds_of(path: Path) -> pd.DataFrame:
    """A column for each objective that has a relaxation, and a row for each scenario."""
    columns = {}
    definition = read_problem(problem_document(path), MatpowerSettings())
    for objective, keys in definition.objectives.items():
        if len(definition.scenarios) > 1 and "voltage_deviation" in keys.weights:
            continue  # it branches at every load bus, which takes minutes over many scenarios
        try:
            table = matbridge.bound(path, objective).set_index("scenario")
        except matbridge.InputError as error:
            if "has no relaxation" not in str(error):
                raise
            continue
        columns[objective] = table["lower_bound"]
        gap = table["gap_percent"].max()
        remarks = sorted(set(table["remarks"]) - {""})
        print(path.stem, objective, *[f"gap {gap:.4f} %"] * int(pd.notna(gap)), *remarks, sep=", ")
    return pd.DataFrame(columns)


def ship(path: Path, bounds: pd.DataFrame) -> None:
    if len(bounds) > 1:
        file = path.with_name(f"{path.stem}-lower-bounds.csv")
        write_csv(bounds.reset_index(), file)
        key = f"lower_bound: {file.name}\n"
    else:
        key = "lower_bound:\n" + "".join(f"  {k}: {v}\n" for k, v in bounds.iloc[0].items())
    text = path.read_text(encoding="utf-8")
    path.write_text(KEY.sub(key, text) if KEY.search(text) else text + key, encoding="utf-8")


if __name__ == "__main__":
    problems = shipped_yaml("cases")
    for name in sys.argv[1:] or problems:
        if not (found := bounds_of(problems[name])).empty:
            ship(problems[name], found)
