"""The compiled power flow of a batch, WIDTH candidates at a time.

`solve_batch`, at the end, follows MATPOWER's runpf. It builds Ybus (makeYbus) and Sbus (makeSbus),
solves for the voltages (newtonpf), and computes the generation and the branch flows (pfsoln).
"""

import math

from matbridge.arrays import Floats, Ints
from matbridge.powerflow.compiled import algebra as alg
from matbridge.powerflow.compiled import lanes as simd
from matbridge.powerflow.compiled.algebra import Pair, load_pair, store_pair
from matbridge.powerflow.compiled.caching import compiled
from matbridge.powerflow.compiled.kernel_data import (
    FIXED,
    ISLANDED,
    UNCONFIRMED,
    UNDECIDED,
    Grid,
    SharedFactorisation,
    StoppingCriteria,
    Workspace,
)
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    WIDTH,
    LaneArray,
    Lanes,
    Mask,
    inline_kernel,
    load,
    unsigned,
)
from matbridge.powerflow.compiled.mixed_precision import solve_mixed_precision
from matbridge.powerflow.compiled.newton import solve_newton
from matbridge.powerflow.compiled.symbolic_lu import Record, Records, SymbolicLu

# The table of results, and the first of the WIDTH columns that the lanes fill.
ResultColumns = tuple[Floats, int]
_PREFETCH_ROWS_AHEAD = 12
_FLOATS_PER_CACHE_LINE = 8


@inline_kernel
def read_candidates(varied_rows: Ints, inputs: LaneArray, values: Floats, first: int) -> None:
    """Copy the candidates from `first` on into `inputs`. Spare lanes repeat the last candidate."""
    for column, row in enumerate(varied_rows):
        for lane in range(WIDTH):
            candidate = unsigned(min(first + lane, len(values) - 1))
            inputs[unsigned(row), lane] = values[candidate, column]


@inline_kernel
def pi_model(branch: Record, inputs: LaneArray) -> tuple[Pair, ...]:
    """Return y_ff, y_ft, y_tf and y_tt, by the equations in `Network.pi_models`."""
    status = load(inputs, branch.status)
    ratio = load(inputs, branch.ratio)
    z_conj = (load(inputs, branch.r), -load(inputs, branch.x))
    y_series = alg.scale(z_conj, status / alg.abs_squared(z_conj))
    y_tt = (y_series[0], y_series[1] + status * (0.5 * load(inputs, branch.b)))
    y_ff = y_tt
    y_ft = (-y_series[0], -y_series[1])
    # Each of the two tests only skips a multiplication by exactly 1.
    if simd.equal(ratio, 0.0) != ALL_LANES:
        inverse_ratio = simd.select(simd.equal(ratio, 0.0), 1.0, 1.0 / ratio)
        y_ff = alg.scale(y_tt, inverse_ratio * inverse_ratio)
        y_ft = alg.scale(y_ft, inverse_ratio)
    y_tf = y_ft
    if simd.equal(load(inputs, branch.shift), 0.0) != ALL_LANES:
        shift = alg.exp_j(load(inputs, branch.shift) * (math.pi / 180))
        y_ft = alg.multiply(y_ft, shift)
        y_tf = alg.multiply_conj(y_tf, shift)
    return y_ff, y_ft, y_tf, y_tt


@inline_kernel
def make_ybus(grid: Grid, inputs: LaneArray, admittances: LaneArray) -> None:
    """Compute the admittances and the entries of Ybus that differ between the candidates."""
    for k, branch in enumerate(grid.varied_branches):
        status = load(inputs, branch.status)
        if branch.only_switched:
            for offset, closed in enumerate((branch.y_ff, branch.y_ft, branch.y_tf, branch.y_tt)):
                y = alg.scale((closed.real, closed.imag), status)
                store_pair(admittances, 4 * k + offset, y)
            continue
        is_open = simd.equal(status, 0.0)  # An open branch may hold any numbers, even NaN.
        for offset, y in enumerate(pi_model(branch, inputs)):
            store_pair(admittances, 4 * k + offset, alg.select_pair(is_open, (0.0, 0.0), y))
    for shunt in grid.varied_shunts:
        y = (load(inputs, shunt.gs), load(inputs, shunt.bs))
        store_pair(admittances, shunt.y_index, alg.scale(y, 1 / grid.base_mva))
    for entry in grid.ybus_sums:
        y = alg.cast_pair_like(admittances, (entry.fixed.real, entry.fixed.imag))
        for k in range(entry.first_term, entry.end_term):
            y = alg.add(y, load_pair(admittances, grid.ybus_terms[unsigned(k)].y_index))
        store_pair(admittances, entry.y_index, y)


@inline_kernel
def make_sbus(grid: Grid, inputs: LaneArray, sbus: LaneArray) -> None:
    """Compute Sbus = (generation − load) / baseMVA where it can differ between the candidates."""
    for bus in grid.varied_loads:
        demand = (load(inputs, bus.pd), load(inputs, bus.qd))
        store_pair(sbus, bus.bus, alg.scale(demand, -1 / grid.base_mva))
    for gen in grid.gens:
        output = alg.scale((load(inputs, gen.pg), load(inputs, gen.qg)), 1 / grid.base_mva)
        store_pair(sbus, gen.bus, alg.add(load_pair(sbus, gen.bus), output))


@inline_kernel
def sweep_switches(switches: Records, closed: Ints, supplied: Ints, backwards: bool) -> Mask:
    """Pass the supply across each closed switch once. Return the lanes in which it spread."""
    spread = 0
    last = len(switches) - 1
    for position in range(last + 1):
        k = unsigned(last - position if backwards else position)
        from_zone = switches[k].from_zone
        to_zone = switches[k].to_zone
        from_supplied = supplied[from_zone]
        to_supplied = supplied[to_zone]
        newly_supplied = (from_supplied ^ to_supplied) & closed[k]
        supplied[from_zone] = from_supplied | newly_supplied
        supplied[to_zone] = to_supplied | newly_supplied
        spread |= newly_supplied
    return spread


@inline_kernel
def connected_lanes(grid: Grid, inputs: LaneArray, masks: Ints) -> Mask:
    """Return the lanes in which every bus has a path to a reference bus. See `IslandDetector`.

    `masks` is working memory, with a mask for each switch and then for each zone.
    """
    closed = masks[: len(grid.switches)]
    supplied = masks[len(grid.switches) :]
    for k, switch in enumerate(grid.switches):
        closed[k] = ~simd.equal(load(inputs, switch.status), 0.0)
    for zone in range(len(supplied)):
        supplied[zone] = ALL_LANES if zone == grid.reference_zone else 0
    # The sweeps alternate, because a tie switch supplies zones against the order of the switches.
    backwards = False
    while True:
        spread = sweep_switches(grid.switches, closed, supplied, backwards)
        connected = ALL_LANES
        for mask in supplied:
            connected &= mask
        if not spread & ~connected:
            return connected
        backwards = not backwards


@inline_kernel
def write_row(out: ResultColumns, row: int, value: Lanes) -> None:
    table, first = out
    # The rows lie too far apart in memory for the processor to prefetch them by itself.
    ahead = (row + _PREFETCH_ROWS_AHEAD) * table.shape[1] + first
    for line_end in range(_FLOATS_PER_CACHE_LINE - 1, WIDTH, _FLOATS_PER_CACHE_LINE):
        simd.prefetch(table, ahead + line_end)
    simd.store_flat(table, row * table.shape[1] + first, value)


@inline_kernel
def write_voltages(grid: Grid, inputs: LaneArray, voltage: LaneArray, out: ResultColumns) -> None:
    for bus in grid.reported_buses:
        v = load_pair(voltage, bus.bus)
        vg = grid.buses[bus.bus].vg
        # A setpoint is reported as it was given, because it may lie exactly on a limit.
        vm = simd.sqrt(alg.abs_squared(v)) if vg == FIXED else simd.absolute(load(inputs, vg))
        write_row(out, bus.vm, vm)
        if not grid.monitored_only:
            write_row(out, bus.v_real, v[0])
            write_row(out, bus.v_imag, v[1])


@inline_kernel
def write_generation(grid: Grid, inputs: LaneArray, work: Workspace, out: ResultColumns) -> None:
    """Write Pg and Qg as pfsoln computes them.

    A slack generator takes the P mismatch of its bus. A generator that holds a voltage gets the
    total Qg of its bus, which `ReactiveSharing` divides afterwards.
    """
    for gen in grid.gens:
        pg = load(inputs, gen.pg)
        qg = load(inputs, gen.qg)
        injection = load_pair(work.injection, gen.bus)
        if gen.is_slack:
            pg = pg + (injection[0] - load_pair(work.sbus, gen.bus)[0]) * grid.base_mva
        if gen.regulates:
            qg = injection[1] * grid.base_mva + load(inputs, gen.qd)
        write_row(out, gen.solved_pg, pg)
        write_row(out, gen.solved_qg, qg)


@inline_kernel
def branch_admittance(branch: Record, admittances: LaneArray, offset: int, fixed: complex) -> Pair:
    """Return y_ff, y_ft, y_tf or y_tt, for an offset of 0, 1, 2 or 3."""
    if branch.y_index == FIXED:
        return alg.cast_pair_like(admittances, (fixed.real, fixed.imag))
    return load_pair(admittances, branch.y_index + offset)


@inline_kernel
def branch_flow(v_i: Pair, vi_conj_vj: Pair, y_ii: Pair, y_ij: Pair) -> Pair:
    """Return the power into a branch at its end i: Vm_i² conj(y_ii) + V_i conj(V_j) conj(y_ij)."""
    vm_squared = alg.abs_squared(v_i)
    p = y_ii[0] * vm_squared + vi_conj_vj[0] * y_ij[0] + vi_conj_vj[1] * y_ij[1]
    q = vi_conj_vj[1] * y_ij[0] - y_ii[1] * vm_squared - vi_conj_vj[0] * y_ij[1]
    return p, q


@inline_kernel
def write_flows(grid: Grid, admittances: LaneArray, voltage: LaneArray, out: ResultColumns) -> None:
    """Write the branch flows. This multiplies `voltage` by √baseMVA, to get the flows in MVA."""
    scale = math.sqrt(grid.base_mva)
    for row in range(len(voltage)):
        simd.store(voltage, row, load(voltage, row) * scale)
    for branch in grid.branches:
        v_f = load_pair(voltage, branch.from_bus)
        v_t = load_pair(voltage, branch.to_bus)
        vf_conj_vt = alg.multiply_conj(v_f, v_t)
        y_ff = branch_admittance(branch, admittances, 0, branch.y_ff)
        y_ft = branch_admittance(branch, admittances, 1, branch.y_ft)
        s_f = branch_flow(v_f, vf_conj_vt, y_ff, y_ft)
        y_tf = branch_admittance(branch, admittances, 2, branch.y_tf)
        y_tt = branch_admittance(branch, admittances, 3, branch.y_tt)
        s_t = branch_flow(v_t, alg.conj(vf_conj_vt), y_tt, y_tf)
        if not grid.monitored_only:
            write_row(out, branch.pf, s_f[0])
            write_row(out, branch.qf, s_f[1])
            write_row(out, branch.pt, s_t[0])
            write_row(out, branch.qt, s_t[1])
        mva = simd.sqrt(simd.maximum(alg.abs_squared(s_f), alg.abs_squared(s_t)))
        write_row(out, branch.mva, mva)


@inline_kernel
def write_results(
    grid: Grid, inputs: LaneArray, work: Workspace, out: ResultColumns, solved: Mask
) -> None:
    """Write the results of the `solved` lanes, and NaN for the other lanes."""
    table, first = out
    if solved:
        write_voltages(grid, inputs, work.voltage, out)
        write_generation(grid, inputs, work, out)
        write_flows(grid, work.admittances, work.voltage, out)
        for row in grid.out_of_service_rows:
            write_row(out, row, 0.0)
    if solved != ALL_LANES:
        for row in range(len(table)):
            written = simd.load_flat(table, row * table.shape[1] + first)
            write_row(out, row, simd.select(solved, written, math.nan))


@compiled(_nrt=False, no_cfunc_wrapper=True)
def solve_batch(
    grid: Grid,
    lu: SymbolicLu,
    stop: StoppingCriteria,
    shared: SharedFactorisation,
    inputs: LaneArray,
    masks: Ints,
    work64: Workspace,
    work32: Workspace,
    mixed_precision: bool,
    values: Floats,
    table: Floats,
    outcomes: Ints,
) -> int:
    """Solve a power flow for each row of `values`, and return the lowest outcome.

    `values` has the shape (candidates, case entries). Each candidate gets an element of `outcomes`
    and a column of `table`, which is NaN if there is no solution. Both arrays must have room for at
    least WIDTH candidates. `inputs`, `masks` and the workspaces come from `KernelModel.scratch`.
    """
    lowest_outcome = stop.max_iterations
    for start in range(0, len(outcomes), WIDTH):
        first = min(start, len(outcomes) - WIDTH)  # The last group overlaps the previous group.
        group = outcomes[first : first + WIDTH]
        read_candidates(grid.varied_rows, inputs, values, first)
        make_ybus(grid, inputs, work64.admittances)
        make_sbus(grid, inputs, work64.sbus)
        connected = connected_lanes(grid, inputs, masks)
        simd.fill(group, ALL_LANES, ISLANDED)
        simd.fill(group, connected, UNDECIDED)
        if mixed_precision:
            solve_mixed_precision(grid, lu, shared, inputs, work64, work32, stop, connected, group)
        else:
            solve_newton(grid, lu, inputs, work64, stop, connected, group)
        solved = 0
        for lane in range(WIDTH):
            has_solution = (group[lane] >= 0) | (group[lane] == UNCONFIRMED)
            solved |= has_solution << lane
            lowest_outcome = min(lowest_outcome, group[lane])
        write_results(grid, inputs, work64, (table, first), solved)
    return lowest_outcome
