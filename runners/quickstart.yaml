# The paper's seven algorithms on its most probable scenario, with a much smaller budget.
# Every candidate is solved by MATPOWER where Octave is installed.
version: 1
problem: castanon2024
objectives: [f1]
scenarios: [20]
algorithms: [abc, agdea, deab, dea, bbo, pso, nsga2]
population: 30
generations: 60
trials: 3
# One call to Octave per generation instead of one per individual.
updating: deferred
seed: 1
engine: auto
