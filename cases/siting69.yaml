# Where to put three generators at unity power factor on the 69-bus feeder, and how large.
version: 2
case: case69
controls:
  - {kind: dg, count: 3, p: [0, 3]}
load_voltage: [0.95, 1.05]
objectives: {loss: loss, inverse_vsi: inverse_vsi}
# In MW, from trying every set of three buses.
best_known: {loss: 0.069426}
lower_bound:
  loss: 0.06634441
