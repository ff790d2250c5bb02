"""pymoo's NSGA-II, with its own constraint handling. Needs: pip install pymoo

Its entry is {file: pymoo_nsga2.py, pareto: true}, as in pareto.yaml.
"""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize


def search(problem, rng):
    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], out["G"] = problem.values(x)

    # pymoo must know the number of constraints. Asking for it takes one evaluation.
    _, constraints = problem.values((problem.lower + problem.upper) / 2)
    wrapped = Wrapped(
        n_var=len(problem.names),
        n_obj=len(problem.objectives),
        n_ieq_constr=len(constraints),
        xl=problem.lower,
        xu=problem.upper,
    )
    generations = problem.remaining // problem.population
    seed = int(rng.integers(2**32))
    minimize(wrapped, NSGA2(pop_size=problem.population), ("n_gen", generations), seed=seed)
