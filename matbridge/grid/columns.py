"""MATPOWER's constants from idx_bus, idx_gen, idx_brch and idx_cost. Columns count from 0."""

PQ = 1
PV = 2
REF = 3
ISOLATED = 4

BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS = range(11)
ANGMIN = 11
ANGMAX = 12

COST_MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)
PIECEWISE_LINEAR = 1
POLYNOMIAL = 2

HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax Pf Qf Pt Qt",
    "gencost": "model startup shutdown n parameters",
}
