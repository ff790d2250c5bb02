"""pymoo's genetic algorithm. Needs: pip install pymoo"""

from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize


def search(problem, rng):
    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = problem(x)

    minimize(
        Wrapped(n_var=len(problem.names), xl=problem.lower, xu=problem.upper),
        GA(pop_size=problem.population),
        ("n_gen", problem.budget // problem.population),
        seed=int(rng.integers(2**32)),
    )
