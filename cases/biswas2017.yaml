# Wind and solar on the IEEE 30-bus network, after Biswas, Suganthan and Amaratunga (2017), with
# the data of their released code. They sample the solar cost; here it is an exact integral.
version: 2
case: case_ieee30
controls:
  - {kind: pg}
  - {kind: vg, bounds: [0.95, 1.10]}
branches: {11: {ratio: 1}, 12: {ratio: 1}, 15: {ratio: 1}, 36: {ratio: 1}}
buses: {5: {bs: 0.19}, 10: {bs: 0}, 24: {bs: 0.04}}
load_voltage: [0.95, 1.05]
ratings: [130, 130, 65, 130, 130, 65, 90, 70, 130, 32, 65, 32, 65, 65, 65, 65, 32, 32, 32, 16,
          16, 16, 16, 32, 32, 32, 32, 32, 32, 16, 16, 16, 16, 16, 16, 65, 16, 16, 16, 32, 32]
generators:
  1:
    p: [50, 140]
    q: [-20, 150]
    cost: {b: 2, c: 0.00375}
    valve_point: {d: 18, e: 0.037}
    emission: {alpha: 4.091, beta: -5.554, gamma: 6.49, omega: 2.0e-4, mu: 6.667}
  2:
    p: [20, 80]
    q: [-20, 60]
    cost: {b: 1.75, c: 0.0175}
    valve_point: {d: 16, e: 0.038}
    emission: {alpha: 2.543, beta: -6.047, gamma: 5.638, omega: 5.0e-4, mu: 3.333}
  5:
    p: [0, 75]
    q: [-30, 35]
    wind: {rated_mw: 75, scale: 9, shape: 2, direct: 1.6, reserve: 3, penalty: 1.5}
  8:
    p: [10, 35]
    q: [-15, 40]
    cost: {b: 3.25, c: 0.00834}
    valve_point: {d: 12, e: 0.045}
    emission: {alpha: 5.326, beta: -3.55, gamma: 3.38, omega: 2.0e-3, mu: 2}
  11:
    p: [0, 60]
    q: [-25, 30]
    wind: {rated_mw: 60, scale: 10, shape: 2, direct: 1.75, reserve: 3, penalty: 1.5}
  13:
    p: [0, 50]
    q: [-20, 25]
    solar: {rated_mw: 50, mu: 6, sigma: 0.6, direct: 1.6, reserve: 3, penalty: 1.5}
objectives:
  cost: valve_point + wind + solar
  taxed: valve_point + wind + solar + 20*emission    # a carbon tax of 20 $/t
best_known: {cost: 782.2775, taxed: 811.0007}
lower_bound:
  cost: 782.277
  taxed: 811.0
