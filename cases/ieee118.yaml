# The IEEE 118-bus benchmark, after Biswas, Suganthan, Mallipeddi and Amaratunga (2018).
version: 1
case: case118
controls:
  - {kind: pg}
  - {kind: vg, bounds: [0.95, 1.10]}
  - kind: qc
    model: shunt
    buses: [5, 34, 37, 44, 45, 46, 48, 74, 79, 82, 83, 105, 107, 110]
    bounds: [0, 25]
  - kind: tap
    branches: [8, 32, 36, 51, 93, 95, 102, 107, 127]
    bounds: [0.90, 1.10]
load_voltage: [0.94, 1.06]
objectives:
  fuel: fuel
  loss: loss
  l_index: l_index
  voltage_deviation: voltage_deviation
  fuel_loss: fuel + 40*loss
  fuel_voltage_deviation: fuel + 100*voltage_deviation
# Found on those authors' own file, which adds line ratings to the stock case.
best_known: {fuel: 134928.98}
# Pmin is 30 % of Pmax, except at the slack.
generators:
  1: {p: [30, 100]}
  4: {p: [30, 100]}
  6: {p: [30, 100]}
  8: {p: [30, 100]}
  10: {p: [165, 550]}
  12: {p: [55.5, 185]}
  15: {p: [30, 100]}
  18: {p: [30, 100]}
  19: {p: [30, 100]}
  24: {p: [30, 100]}
  25: {p: [96, 320]}
  26: {p: [124.2, 414]}
  27: {p: [30, 100]}
  31: {p: [32.1, 107]}
  32: {p: [30, 100]}
  34: {p: [30, 100]}
  36: {p: [30, 100]}
  40: {p: [30, 100]}
  42: {p: [30, 100]}
  46: {p: [35.7, 119]}
  49: {p: [91.2, 304]}
  54: {p: [44.4, 148]}
  55: {p: [30, 100]}
  56: {p: [30, 100]}
  59: {p: [76.5, 255]}
  61: {p: [78, 260]}
  62: {p: [30, 100]}
  65: {p: [147.3, 491]}
  66: {p: [147.6, 492]}
  70: {p: [30, 100]}
  72: {p: [30, 100]}
  73: {p: [30, 100]}
  74: {p: [30, 100]}
  76: {p: [30, 100]}
  77: {p: [30, 100]}
  80: {p: [173.1, 577]}
  85: {p: [30, 100]}
  87: {p: [31.2, 104]}
  89: {p: [212.1, 707]}
  90: {p: [30, 100]}
  91: {p: [30, 100]}
  92: {p: [30, 100]}
  99: {p: [30, 100]}
  100: {p: [105.6, 352]}
  103: {p: [42, 140]}
  104: {p: [30, 100]}
  105: {p: [30, 100]}
  107: {p: [30, 100]}
  110: {p: [30, 100]}
  111: {p: [40.8, 136]}
  112: {p: [30, 100]}
  113: {p: [30, 100]}
  116: {p: [30, 100]}
lower_bound:
  fuel: 134850.3
  loss: 15.4834
  voltage_deviation: 0.07202295
  fuel_loss: 136995.3
  fuel_voltage_deviation: 135047.5
