# ieee30 with two fuels at buses 1 and 2, after Biswas, Suganthan, Mallipeddi and Amaratunga
# (2018). The coefficients are the customary ones, and were not checked against that paper.
version: 2
extends: ieee30
generators:
  1:
    cost: null
    fuels: [{up_to: 140, a: 55, b: 0.7, c: 0.005}, {a: 82.5, b: 1.05, c: 0.0075}]
  2:
    cost: null
    fuels: [{up_to: 55, a: 40, b: 0.3, c: 0.01}, {a: 80, b: 0.6, c: 0.02}]
best_known: {fuel: 646.4006}
lower_bound:
  fuel: 646.3528
  valve_point: 688.6345
  emission: 0.204789
  loss: 2.99752
  voltage_deviation: 0.08323498
  fuel_loss: 902.3543
  fuel_voltage_deviation: 658.6005
