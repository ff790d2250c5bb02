version: 3
problem:
  case: case9
  profile: {table: states.csv, weight: probability, chance: 0.1}
  generators:
    2: {cost: {b: price, c: 0.085}}
  controls:
    - {kind: pg}
    - {kind: vg, hold: true}
    - {kind: dg, p: [0, 40], follows: pv, cost: {fixed: 20, per_unit: 3}}
    - {kind: load, count: 2, distinct: true, p: [0, 9], total: [5, 9]}
    - {kind: cap, sizes: [0, 5, 20], prices: [0, 2, 3], hold: false}
  objectives: {cost: "fuel + 0.1*cvar(fuel, 0.8) + max(loss) + investment - capacity"}
algorithms: [pso, deab]
population: 10
generations: 5
trials: 2
engine: scipy
