"""The fast method for candidates that converge easily. It factorises only in float32.

1. The chord method takes the first steps, where it applies.
2. Newton's method in float32 continues until its step is small.
3. Iterative refinement (Moler, 1967) reaches the tolerance. It computes the mismatch in float64,
   and solves for the correction with the last float32 factors.

The thresholds between these stages are our own heuristics.
"""

from matbridge.arrays import Ints
from matbridge.powerflow.compiled import algebra as alg
from matbridge.powerflow.compiled import chord, newton
from matbridge.powerflow.compiled import lanes as simd
from matbridge.powerflow.compiled.algebra import Pair, load_pair, store_pair
from matbridge.powerflow.compiled.kernel_data import (
    FIXED,
    UNCONFIRMED,
    UNDECIDED,
    Grid,
    SharedFactorisation,
    StoppingCriteria,
    Workspace,
)
from matbridge.powerflow.compiled.lanes import LaneArray, Lanes, Mask, inline_kernel
from matbridge.powerflow.compiled.symbolic_lu import SymbolicLu

# After a step this small, in radians and p.u., the Jacobian hardly changes any more.
_FLOAT32_STEP_TOLERANCE = 3e-3
# After a correction this small, the error that float32 leaves is near the rounding of float64.
_CORRECTION_TOLERANCE = 1e-10
_MAX_CORRECTIONS = 6
# A lane that needs this many iterations may be near voltage collapse. There a small mismatch
# means a larger error in the voltages.
_SLOW_ITERATIONS = 5


@inline_kernel
def copy_to_float32(grid: Grid, work64: Workspace, work32: Workspace) -> None:
    """Copy the parts of Ybus and Sbus that differ between the candidates."""
    for y_index in grid.varied_y_indices:
        store_pair(work32.admittances, y_index, load_pair(work64.admittances, y_index))
    for load in grid.varied_loads:
        store_pair(work32.sbus, load.bus, load_pair(work64.sbus, load.bus))


@inline_kernel
def newton_float32(
    grid: Grid,
    lu: SymbolicLu,
    work32: Workspace,
    max_iterations: int,
    active: Mask,
    needs_path_length: Mask,
    outcomes: Ints,
) -> tuple[Mask, Mask, Lanes]:
    """Run Newton's method in float32, which takes nearly runpf's steps as long as they are small.

    Return the lanes that converge, those of them that converge slowly, and the path length of the
    lanes that need it. The last step is not taken: it stays in `work32.dx`.
    """
    converged = 0
    slow = 0
    path_length = simd.cast_like(work32.dx, _FLOAT32_STEP_TOLERANCE)
    for iteration in range(1, max_iterations):
        newton.update_injections(grid.buses, grid.ybus_entries, work32, 0.0)
        newton.factorise_and_solve(lu, grid.ybus_entries, work32)
        simd.increment(outcomes, active)
        just_converged = active & simd.all_below(work32.dx, _FLOAT32_STEP_TOLERANCE)
        converged |= just_converged
        if iteration >= _SLOW_ITERATIONS:
            slow |= just_converged
        active &= ~just_converged
        if active:
            active &= newton.step_is_small(work32.dx)
        if not active:
            break
        if active & needs_path_length:
            path_length = path_length + simd.select(active, simd.max_abs(work32.dx), 0.0)
        # A lane that has converged keeps its voltages, so it gets the same factors and dx again.
        newton.update_voltages(work32.voltage, work32.dx, active, exact=False)
    return converged, slow, path_length


@inline_kernel
def after_small_step(v: Pair, dx: Pair) -> Pair:
    """Return V (1 + ΔVm / Vm − ΔVa² / 2 + j ΔVa), the update of a voltage by a small step.

    The step must be so small that its fourth power is lost in the rounding.
    """
    d_va, d_vm_relative = dx
    return alg.add_product(v, v, (d_vm_relative - d_va * (0.5 * d_va), d_va))


@inline_kernel
def voltages_to_float64(
    grid: Grid, inputs: LaneArray, work32: Workspace, voltage64: LaneArray
) -> None:
    """Take the last float32 step, and give each specified Vm and Va its exact value again."""
    for i, bus in enumerate(grid.buses):
        if not bus.is_pv_or_pq:
            store_pair(voltage64, i, newton.initial_voltage(bus, inputs))
            continue
        v32 = after_small_step(load_pair(work32.voltage, i), load_pair(work32.dx, i))
        v = alg.cast_pair_like(voltage64, v32)
        if bus.vg != FIXED:
            vg = simd.absolute(simd.load(inputs, bus.vg))
            v = alg.scale(v, vg / simd.sqrt(alg.abs_squared(v)))
        store_pair(voltage64, i, v)


@inline_kernel
def refinement_step(lu: SymbolicLu, work64: Workspace, work32: Workspace, active: Mask) -> None:
    """Solve L U dx = mismatch with the float32 factors, and correct the float64 voltages."""
    dx = work32.dx
    for pivot in lu.pivots:
        mismatch = alg.cast_pair_like(dx, newton.bus_mismatch(work64, pivot.bus))
        newton.forward_substitute(lu, work32.factors, dx, pivot, mismatch)
    newton.back_substitute_all(lu, work32.factors, dx)
    voltage = work64.voltage
    zero = alg.cast_pair_like(dx, (0.0, 0.0))
    for i in range(len(voltage) // 2):
        dx_i = alg.cast_pair_like(voltage, alg.select_pair(active, load_pair(dx, i), zero))
        store_pair(voltage, i, after_small_step(load_pair(voltage, i), dx_i))


@inline_kernel
def iterative_refinement(
    grid: Grid,
    lu: SymbolicLu,
    work64: Workspace,
    work32: Workspace,
    tolerance: float,
    active: Mask,
    needs_refinement: Mask,
    outcomes: Ints,
) -> Mask:
    """Bring the mismatch of the `active` lanes below the tolerance. Return the lanes that fail.

    The lanes in `needs_refinement` continue beyond the tolerance, until their correction is tiny.
    """
    for correction in range(_MAX_CORRECTIONS + 1):
        converged = newton.update_injections(grid.buses, grid.ybus_entries, work64, tolerance)
        above_tolerance = active & ~converged
        active = above_tolerance | needs_refinement
        if not active or correction == _MAX_CORRECTIONS:
            break
        refinement_step(lu, work64, work32, active)
        if needs_refinement:
            needs_refinement &= ~simd.all_below(work32.dx, _CORRECTION_TOLERANCE)
        simd.increment(outcomes, above_tolerance)
    return active


@inline_kernel
def solve_mixed_precision(
    grid: Grid,
    lu: SymbolicLu,
    shared: SharedFactorisation,
    inputs: LaneArray,
    work64: Workspace,
    work32: Workspace,
    stop: StoppingCriteria,
    active: Mask,
    outcomes: Ints,
) -> None:
    """Solve the `active` lanes, and leave the solution in `work64`.

    The outcome of a lane becomes its number of steps, UNDECIDED or UNCONFIRMED. A step of any stage
    counts as one iteration, and none gains much more than an iteration of runpf. So runpf also
    solves a lane that converges here with one iteration to spare.
    """
    copy_to_float32(grid, work64, work32)
    newton.reset_voltages(grid.buses, inputs, work32.voltage, simd.ALL_LANES)
    simd.fill(outcomes, active, 0)

    uses_chord = active & chord.chord_applies(shared, grid, inputs)
    unconfirmed = 0
    chord_path = simd.cast_like(work32.dx, 0.0)
    strain = simd.cast_like(work32.dx, 0.0)
    if uses_chord:
        failed, chord_path, strain = chord.chord_method(
            grid, lu, shared, work32, uses_chord, outcomes
        )
        unconfirmed = uses_chord & ~failed
        if failed:
            newton.reset_voltages(grid.buses, inputs, work32.voltage, failed)
            simd.fill(outcomes, failed, 0)

    solved, slow, newton_path = newton_float32(
        grid, lu, work32, stop.max_iterations, active, unconfirmed, outcomes
    )
    if unconfirmed:
        path_length = chord_path + newton_path
        unconfirmed &= ~chord.within_basin(grid, shared, work64, work32, path_length, strain)

    if solved:
        voltages_to_float64(grid, inputs, work32, work64.voltage)
        needs_refinement = solved if stop.smooth else slow
        solved &= ~iterative_refinement(
            grid, lu, work64, work32, stop.tolerance, solved, needs_refinement, outcomes
        )
    for lane in range(simd.WIDTH):
        too_many_steps = outcomes[lane] >= stop.max_iterations
        solved &= ~(too_many_steps << lane)
    simd.fill(outcomes, active & ~solved, UNDECIDED)
    simd.fill(outcomes, unconfirmed & solved, UNCONFIRMED)
