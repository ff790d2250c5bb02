"""mealpy's grey wolf optimiser. Needs: pip install --no-deps mealpy

Without --no-deps, mealpy would install a NumPy that is too old for matbridge.
"""

import contextlib
import io

from mealpy import GWO, FloatVar


def search(problem, rng):
    task = {
        "obj_func": lambda x: problem(x),
        "bounds": FloatVar(lb=problem.lower, ub=problem.upper),
        "minmax": "min",
        "log_to": None,
    }
    # Two generations fewer: mealpy spends one on its start, and an evaluation on checking the task.
    epochs = problem.budget // problem.population - 2
    optimiser = GWO.OriginalGWO(epoch=epochs, pop_size=problem.population)
    with contextlib.redirect_stderr(io.StringIO()):  # it has a progress bar of its own
        optimiser.solve(task, seed=int(rng.integers(2**32)))
