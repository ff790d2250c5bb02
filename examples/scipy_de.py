"""SciPy's differential_evolution with its default strategy, a generation per engine call."""

from scipy.optimize import differential_evolution


def search(problem, rng):
    size = problem.population
    differential_evolution(
        lambda columns: problem(columns.T),
        problem.bounds,
        init=rng.uniform(problem.lower, problem.upper, (size, len(problem.names))),
        maxiter=problem.budget // size - 1,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
