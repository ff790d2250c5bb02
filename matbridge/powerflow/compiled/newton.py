"""Newton's method in polar form (Tinney and Hart, 1967), as in MATPOWER's newtonpf.

Each iteration solves J dx = mismatch, and then updates the voltages:

    mismatch = Sbus − V conj(Ybus V)          This is minus newtonpf's `mis`.
    dx       = (ΔVa, ΔVm / Vm) at each bus
    V        ← V (1 + ΔVm / Vm) exp(j ΔVa)

J has a 2×2 block for each entry of Ybus. It holds the values of MATPOWER's dSbus_dV, with the
derivatives by Vm multiplied by Vm:

    J_ij = [ ∂P_i/∂Va_j    Vm_j ∂P_i/∂Vm_j ]
           [ ∂Q_i/∂Va_j    Vm_j ∂Q_i/∂Vm_j ]

The functions work in the precision of their arrays. A lane that has finished stays exactly as it
is while the other lanes continue.
"""

import math

from matbridge.arrays import Ints
from matbridge.powerflow.compiled import algebra as alg
from matbridge.powerflow.compiled import lanes as simd
from matbridge.powerflow.compiled.algebra import Block, Pair, load_pair, store_pair
from matbridge.powerflow.compiled.kernel_data import (
    DIVERGED,
    FIXED,
    Grid,
    LuFactors,
    StoppingCriteria,
    Workspace,
)
from matbridge.powerflow.compiled.lanes import ALL_LANES, LaneArray, Mask, inline_kernel, unsigned
from matbridge.powerflow.compiled.symbolic_lu import Record, Records, SymbolicLu

# A step beyond these limits may lead anywhere, and magnifies the rounding errors of float32.
MAX_D_VA = math.pi / 2
_MAX_D_VM_RELATIVE = 0.5
# An entry of U this large comes from a pivot near zero, and makes the step inaccurate.
_MAX_U_ENTRY = 1e6
# Rounding decides whether runpf converges if the last mismatch is within this many tolerances,
# or if the last step is this small.
_NEAR_MISS_FACTOR = 2.0
_STALLED_STEP = 1e-9


@inline_kernel
def initial_voltage(bus: Record, inputs: LaneArray) -> Pair:
    """Return runpf's V0: the voltage stored in the case, with Vm = Vg at a PV or reference bus."""
    vm = simd.load(inputs, bus.vm) if bus.vg == FIXED else simd.load(inputs, bus.vg)
    if bus.va_varies:
        return alg.scale(alg.exp_j(simd.load(inputs, bus.va) * (math.pi / 180)), vm)
    return alg.scale((bus.stored_exp_j_va.real, bus.stored_exp_j_va.imag), vm)


@inline_kernel
def reset_voltages(buses: Records, inputs: LaneArray, voltage: LaneArray, mask: Mask) -> None:
    for i, bus in enumerate(buses):
        v0 = alg.cast_pair_like(voltage, initial_voltage(bus, inputs))
        store_pair(voltage, i, alg.select_pair(mask, v0, load_pair(voltage, i)))


@inline_kernel
def ybus_value(ybus_entries: Records, work: Workspace, entry: int) -> Pair:
    y_index = ybus_entries[entry].y_index
    if y_index == FIXED:
        y = work.fixed_ybus[entry]
        return alg.cast_pair_like(work.voltage, (y.real, y.imag))
    return load_pair(work.admittances, y_index)


@inline_kernel
def bus_injection(buses: Records, ybus_entries: Records, work: Workspace, i: int) -> Pair:
    """Return S_i = V_i conj(Σ_j Y_ij V_j)."""
    current = alg.cast_pair_like(work.voltage, (0.0, 0.0))
    for k in range(buses[i].first_entry, buses[i].end_entry):
        entry = unsigned(k)
        v_j = load_pair(work.voltage, ybus_entries[entry].column)
        current = alg.add_product(current, ybus_value(ybus_entries, work, entry), v_j)
    return alg.multiply_conj(load_pair(work.voltage, i), current)


@inline_kernel
def update_injections(
    buses: Records, ybus_entries: Records, work: Workspace, tolerance: float
) -> Mask:
    """Compute `work.injection`. Return the lanes whose mismatches are all below the tolerance."""
    converged = ALL_LANES
    for i, bus in enumerate(buses):
        injection = bus_injection(buses, ybus_entries, work, unsigned(i))
        store_pair(work.injection, i, injection)
        p_mismatch, q_mismatch = alg.subtract(load_pair(work.sbus, i), injection)
        if bus.is_pv_or_pq:
            converged &= simd.less(simd.absolute(p_mismatch), tolerance)
        if bus.is_pq:
            converged &= simd.less(simd.absolute(q_mismatch), tolerance)
    return converged


@inline_kernel
def bus_mismatch(work: Workspace, i: int) -> Pair:
    return alg.subtract(load_pair(work.sbus, i), load_pair(work.injection, i))


@inline_kernel
def jacobian_diagonal(ybus_entries: Records, work: Workspace, pivot: Record) -> Block:
    """Return J_ii. Here p + jq is the injection S_i, and g + jb is Vm_i² Y_ii."""
    p, q = load_pair(work.injection, pivot.bus)
    vm_squared = alg.abs_squared(load_pair(work.voltage, pivot.bus))
    g, b = alg.scale(ybus_value(ybus_entries, work, pivot.entry_ii), vm_squared)
    return -b - q, g + p, p - g, q - b


@inline_kernel
def jacobian_off_diagonal(vi_conj_vj: Pair, y_ij: Pair) -> Block:
    """Return J_ij. With p + jq = V_i conj(Y_ij V_j), ∂S_i/∂Va_j is q − jp."""
    p, q = alg.multiply_conj(vi_conj_vj, y_ij)
    return q, p, -p, q


@inline_kernel
def subtract_lu(block: Block, factors: LuFactors, lower_link: int, upper_link: int) -> Block:
    """Return the block minus the product of a block of L and a block of U."""
    lower = alg.load_block(factors.lower, lower_link)
    upper = alg.load_block(factors.upper, upper_link)
    return alg.subtract_matmul(block, lower, upper)


@inline_kernel
def invert_pivot(lu: SymbolicLu, ybus_entries: Records, work: Workspace, pivot: Record) -> Block:
    """Return the inverse of L_ii = J_ii − Σ_k L_ik U_ki."""
    block = jacobian_diagonal(ybus_entries, work, pivot)
    for index in range(pivot.first_incoming, pivot.end_incoming):
        link = lu.incoming[unsigned(index)].link
        block = subtract_lu(block, work.factors, link, link)
    if pivot.is_pv:  # A PV bus has no Q equation, and its Vm does not change.
        zero = simd.cast_like(work.voltage, 0.0)
        return 1.0 / block[0], zero, zero, zero
    return alg.inverse(block)


@inline_kernel
def forward_substitute(
    lu: SymbolicLu, factors: LuFactors, dx: LaneArray, pivot: Record, mismatch: Pair
) -> None:
    """Store z_i = L_ii⁻¹ (mismatch_i − Σ_k L_ik z_k) in `dx`. The buses k come before i."""
    for index in range(pivot.first_incoming, pivot.end_incoming):
        earlier = lu.incoming[unsigned(index)]
        l_ik = alg.load_block(factors.lower, earlier.link)
        mismatch = alg.subtract_matvec(mismatch, l_ik, load_pair(dx, earlier.bus))
    inverse_pivot = alg.load_block(factors.inverse_pivots, pivot.bus)
    store_pair(dx, pivot.bus, alg.matvec(inverse_pivot, mismatch))


@inline_kernel
def back_substitute(lu: SymbolicLu, factors: LuFactors, dx: LaneArray, pivot: Record) -> Pair:
    """Store and return dx_i = z_i − Σ_j U_ij dx_j. The buses j come after i."""
    dx_i = load_pair(dx, pivot.bus)
    for k in range(pivot.first_link, pivot.end_link):
        dx_j = load_pair(dx, lu.links[unsigned(k)].bus)
        dx_i = alg.subtract_matvec(dx_i, alg.load_block(factors.upper, unsigned(k)), dx_j)
    store_pair(dx, pivot.bus, dx_i)
    return dx_i


@inline_kernel
def back_substitute_all(lu: SymbolicLu, factors: LuFactors, dx: LaneArray) -> None:
    for position in range(len(lu.pivots) - 1, -1, -1):
        back_substitute(lu, factors, dx, lu.pivots[unsigned(position)])


@inline_kernel
def factorise_and_solve(lu: SymbolicLu, ybus_entries: Records, work: Workspace) -> None:
    """Solve J dx = mismatch for `work.dx`, by Crout's LU factorisation without pivoting.

    J is not stored. Each block is computed when the factorisation reaches it. For the pivot bus i,
    each later bus j, and the earlier buses k:

        U_ij = L_ii⁻¹ (J_ij − Σ_k L_ik U_kj)
        L_ji = J_ji − Σ_k L_jk U_ki
    """
    factors = work.factors
    for pivot in lu.pivots:
        inverse_pivot = invert_pivot(lu, ybus_entries, work, pivot)
        alg.store_block(factors.inverse_pivots, pivot.bus, inverse_pivot)
        forward_substitute(lu, factors, work.dx, pivot, bus_mismatch(work, pivot.bus))
        v_i = load_pair(work.voltage, pivot.bus)
        for link_index in range(pivot.first_link, pivot.end_link):
            link = lu.links[unsigned(link_index)]
            vi_conj_vj = alg.multiply_conj(v_i, load_pair(work.voltage, link.bus))
            y_ij = ybus_value(ybus_entries, work, link.entry_ij)
            upper = jacobian_off_diagonal(vi_conj_vj, y_ij)
            vj_conj_vi = alg.conj(vi_conj_vj)
            y_ji = ybus_value(ybus_entries, work, link.entry_ji)
            lower = jacobian_off_diagonal(vj_conj_vi, y_ji)
            for index in range(link.first_update, link.end_update):
                update = lu.updates[unsigned(index)]
                upper = subtract_lu(upper, factors, update.link_ki, update.link_kj)
                lower = subtract_lu(lower, factors, update.link_kj, update.link_ki)
            alg.store_block(factors.upper, link_index, alg.matmul(inverse_pivot, upper))
            alg.store_block(factors.lower, link_index, lower)
    back_substitute_all(lu, factors, work.dx)


@inline_kernel
def updated_voltage(v: Pair, dx: Pair, mask: Mask, exact: bool) -> Pair:
    """Return V (1 + ΔVm / Vm) exp(j ΔVa) in the lanes of the mask, and V in the other lanes."""
    d_va = simd.select(mask, dx[0], 0.0)
    vm_factor = simd.select(mask, 1.0 + dx[1], 1.0)
    rotation = alg.exp_j(d_va) if exact else alg.exp_j_pade(d_va)
    return alg.multiply(v, alg.scale(rotation, vm_factor))


@inline_kernel
def update_voltages(voltage: LaneArray, dx: LaneArray, mask: Mask, exact: bool) -> None:
    for i in range(len(voltage) // 2):
        dx_i = alg.cast_pair_like(voltage, load_pair(dx, i))
        store_pair(voltage, i, updated_voltage(load_pair(voltage, i), dx_i, mask, exact))


@inline_kernel
def step_is_small(dx: LaneArray) -> Mask:
    small = ALL_LANES
    for i in range(len(dx) // 2):
        d_va, d_vm_relative = load_pair(dx, i)
        small_angle = simd.less(simd.absolute(d_va), MAX_D_VA)
        small &= small_angle & simd.less(simd.absolute(d_vm_relative), _MAX_D_VM_RELATIVE)
    return small


@inline_kernel
def solve_newton(
    grid: Grid,
    lu: SymbolicLu,
    inputs: LaneArray,
    work: Workspace,
    stop: StoppingCriteria,
    active: Mask,
    outcomes: Ints,
) -> None:
    """Solve the `active` lanes in float64, and leave the solution in `work`.

    The iterates are runpf's up to the last digits, so even a candidate that wanders far ends as it
    does in runpf. The outcome of a lane becomes its number of iterations, or DIVERGED. It is left
    unchanged if a failure may be due to rounding, or to the lack of pivoting.
    """
    reset_voltages(grid.buses, inputs, work.voltage, ALL_LANES)
    only_small_steps = active
    for iteration in range(stop.max_iterations + 1):
        converged = update_injections(grid.buses, grid.ybus_entries, work, stop.tolerance)
        simd.fill(outcomes, active & converged, iteration)
        active &= ~converged
        if not active or iteration == stop.max_iterations:
            break
        factorise_and_solve(lu, grid.ybus_entries, work)
        if active & only_small_steps:
            # Give up a lane that meets a pivot near zero, unless it has already wandered far.
            accurate = simd.all_below(work.factors.upper, _MAX_U_ENTRY)
            active &= (accurate & simd.all_below(work.dx, math.inf)) | ~only_small_steps
            only_small_steps &= step_is_small(work.dx)
        update_voltages(work.voltage, work.dx, active, exact=True)
    if active:
        near_miss = _NEAR_MISS_FACTOR * stop.tolerance
        active &= ~update_injections(grid.buses, grid.ybus_entries, work, near_miss)
        simd.fill(outcomes, active & ~simd.all_below(work.dx, _STALLED_STEP), DIVERGED)
