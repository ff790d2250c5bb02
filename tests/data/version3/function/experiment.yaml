# Format version 3. This file and the results beside it must open in every release: do not edit.
problem:
  function: dispatch.m
  setup: "scale = 100;"
  call: "[f, g] = dispatch(x); f = [f, x(1)]; g = g / scale"
  bounds: {lower: 10, upper: 270, count: 2}
  steps: {x2: 5}
  objectives: [fuel, second]
algorithms: {name: walk.m, pareto: true, T: fit}
population: 4
generations: 2
trials: 2
engine: scipy
