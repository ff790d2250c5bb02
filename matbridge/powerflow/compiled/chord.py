"""The chord method: Newton's method with a fixed Jacobian (Kelley, 1995).

Several candidates are solved at once, each in one lane of a SIMD vector (see `lanes.py`). J_typical
is the Jacobian of a candidate from the middle of the bounds. The first steps from runpf's start x0
are dx = J_typical⁻¹ mismatch(x). All lanes share the LU factors of J_typical, so a chord step costs
half as much as a Newton step. Step k + 1 must be shorter than step k divided by k. Otherwise the
lane starts again with Newton's method.

The chord steps approach a solution x*, but runpf might reach another solution. For example, the
determinants of J_typical and of the lane's own Jacobian at x0 may differ in sign. So `within_basin`
afterwards tests two conditions. Their estimates and thresholds are our own heuristics.

1. Newton's method converges to x* from every x0 with ω ‖x0 − x*‖ < 2/3, where ω is the Lipschitz
   constant of J(x*)⁻¹ J(x). This is Rheinboldt's radius of convergence. A start on the other side
   of a stability limit lies outside it, however well the chord steps have contracted.

   We estimate ‖x0 − x*‖ by the sum of the lengths of all steps. A branch's term of J changes by
   about |y| per radian or p.u. So ω is about ‖J(x*)⁻¹ B‖, where B is the Laplacian matrix of the
   branches' |y|, which is about the Jacobian of the network without load. The LU pivots of J and B
   are compared bus by bus, so that a strong area cannot hide a weak area. For one lossless line at
   the angle δ this gives ω = 1 / cos δ. Ordinary networks have ω near 1.

2. Consider a branch of low impedance between two PQ buses. Let the voltage across it differ by m
   p.u. between x0 and x*. Then its reactive loss at x0 is wrong by |y| m². The rest of the network
   supplies that loss through the Thévenin impedance Z. We call |y| Z the branch's stiffness, and s
   = |y| Z m² its strain. Newton's first step changes both magnitudes by s / (1 − 2s), and from
   about s = 0.2 the steps no longer contract.
"""

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from matbridge.arrays import Floats, Ints
from matbridge.grid.topology import adjacency_matrix
from matbridge.powerflow.compiled import algebra as alg
from matbridge.powerflow.compiled import lanes as simd
from matbridge.powerflow.compiled import newton
from matbridge.powerflow.compiled.algebra import Pair, load_pair, store_pair
from matbridge.powerflow.compiled.kernel_data import Grid, LuFactors, SharedFactorisation, Workspace
from matbridge.powerflow.compiled.lanes import LaneArray, Lanes, Mask, inline_kernel, less, maximum
from matbridge.powerflow.compiled.symbolic_lu import SymbolicLu

_MAX_CHORD_STEPS = 4
# From this distance to the solution, in radians and p.u., one Newton step is enough.
_NEAR_SOLUTION = 5e-4
# Beyond these limits, runpf's steps can diverge although the chord steps converge.
_MAX_FIRST_D_VM_RELATIVE = 0.25
_MAX_LATER_STEP = 0.15
# These limits are below 2/3 and 0.2, because ω is an estimate.
_RADIUS = 0.5
_MAX_STRAIN = 0.15
# Larger estimates of ω are too low, because a weak area then spreads over several pivots.
_MAX_OMEGA = 1.75
# A series capacitor can cancel a line's reactance. A pivot of B counts as at least this fraction
# of the pivot without that cancellation, so that ω is large near such a resonance.
_RESONANCE_FRACTION = 1 / 3


@inline_kernel
def chord_applies(shared: SharedFactorisation, grid: Grid, inputs: LaneArray) -> Mask:
    """Return the lanes that can use the shared factors, which need the same branch statuses."""
    usable = simd.ALL_LANES if len(shared.factors.inverse_pivots) else 0
    for k, row in enumerate(grid.status_rows):
        usable &= simd.equal(simd.load(inputs, row), shared.statuses[k])
    return usable


@inline_kernel
def chord_step(
    grid: Grid, lu: SymbolicLu, factors: LuFactors, work32: Workspace, active: Mask
) -> Pair:
    """Take one step in the `active` lanes. Return the largest |ΔVa| and the largest |ΔVm / Vm|."""
    for pivot in lu.pivots:
        injection = newton.bus_injection(grid.buses, grid.ybus_entries, work32, pivot.bus)
        mismatch = alg.subtract(load_pair(work32.sbus, pivot.bus), injection)
        newton.forward_substitute(lu, factors, work32.dx, pivot, mismatch)
    max_d_va = simd.cast_like(work32.dx, 0.0)
    max_d_vm_relative = simd.cast_like(work32.dx, 0.0)
    for position in range(len(lu.pivots) - 1, -1, -1):
        pivot = lu.pivots[simd.unsigned(position)]
        dx = newton.back_substitute(lu, factors, work32.dx, pivot)
        max_d_va = maximum(max_d_va, simd.absolute(dx[0]))
        max_d_vm_relative = maximum(max_d_vm_relative, simd.absolute(dx[1]))
        v = load_pair(work32.voltage, pivot.bus)
        store_pair(work32.voltage, pivot.bus, newton.updated_voltage(v, dx, active, exact=False))
    return max_d_va, max_d_vm_relative


@inline_kernel
def step_across_branches(grid: Grid, shared: SharedFactorisation, dx: LaneArray) -> Pair:
    """Return a step's largest change m of the voltage across a branch, and its largest strain."""
    max_m_squared = simd.cast_like(dx, 0.0)
    strain = simd.cast_like(dx, 0.0)
    for k, branch in enumerate(grid.branches):
        across = alg.subtract(load_pair(dx, branch.from_bus), load_pair(dx, branch.to_bus))
        m_squared = alg.abs_squared(across)
        max_m_squared = maximum(max_m_squared, m_squared)
        strain = maximum(strain, m_squared * simd.load(shared.stiffness, k))
    return simd.sqrt(max_m_squared), strain


@inline_kernel
def chord_method(
    grid: Grid,
    lu: SymbolicLu,
    shared: SharedFactorisation,
    work32: Workspace,
    active: Mask,
    outcomes: Ints,
) -> tuple[Mask, Lanes, Lanes]:
    """Move the `active` lanes close to their solutions, and count their steps in `outcomes`.

    Return the lanes that failed and must start again, each lane's path length, and its strain.
    """
    failed = 0
    previous_size = simd.cast_like(work32.dx, 1.0)
    path_length = simd.cast_like(work32.dx, 0.0)
    strain = simd.cast_like(work32.dx, 0.0)
    for iteration in range(_MAX_CHORD_STEPS):
        d_va, d_vm_relative = chord_step(grid, lu, shared.factors, work32, active)
        simd.increment(outcomes, active)
        size = maximum(d_va, d_vm_relative)
        if iteration == 0:
            accepted = less(d_va, newton.MAX_D_VA) & less(d_vm_relative, _MAX_FIRST_D_VM_RELATIVE)
            # Turning all angles together does not change J. So the first step, which turns them
            # far, is measured by the differences across the branches.
            across, strain = step_across_branches(grid, shared, work32.dx)
            path_length = maximum(across, d_vm_relative)
        else:
            path_length = path_length + simd.select(active, size, 0.0)
            allowed_size = maximum(previous_size * (1 / iteration), _NEAR_SOLUTION)
            accepted = less(size, _MAX_LATER_STEP) & less(size, allowed_size)
        failed |= active & ~accepted
        # If the steps keep shrinking at this rate, the next step is size² / previous_size.
        near_solution = less(size * size, _NEAR_SOLUTION * maximum(previous_size, size))
        active &= accepted & ~near_solution
        if not active:
            break
        previous_size = size
    return failed | active, path_length, strain


@inline_kernel
def max_admittance_ratio(
    grid: Grid, shared: SharedFactorisation, work64: Workspace, work32: Workspace
) -> Lanes:
    """Return the largest ratio of a branch's |y| to the typical |y|. With a TCSC it may be > 1."""
    squared_ratio = simd.cast_like(work32.dx, 1.0)
    for k, branch in enumerate(grid.varied_branches):
        if not branch.only_switched:
            y_ft = alg.cast_pair_like(work32.dx, load_pair(work64.admittances, 4 * k + 1))
            z_squared = simd.load(shared.squared_impedances, k)
            squared_ratio = maximum(squared_ratio, alg.abs_squared(y_ft) * z_squared)
    return simd.sqrt(squared_ratio)


@inline_kernel
def within_basin(
    grid: Grid,
    shared: SharedFactorisation,
    work64: Workspace,
    work32: Workspace,
    path_length: Lanes,
    strain: Lanes,
) -> Mask:
    """Return the lanes whose start meets both conditions of the module's docstring.

    `work32` must hold the factors of each lane's own Jacobian near its solution.
    """
    va_omega_squared = simd.cast_like(work32.dx, 0.0)
    vm_omega_squared = simd.cast_like(work32.dx, 0.0)
    for i in range(len(grid.buses)):
        inverse = alg.load_block(work32.factors.inverse_pivots, i)
        no_load = load_pair(shared.squared_pivots, i)
        va_omega_squared = maximum(va_omega_squared, alg.abs_squared(inverse[:2]) * no_load[0])
        vm_omega_squared = maximum(vm_omega_squared, alg.abs_squared(inverse[2:]) * no_load[1])
    omega = simd.sqrt(maximum(va_omega_squared, vm_omega_squared))
    omega_is_reliable = less(omega, _MAX_OMEGA)
    omega = omega * max_admittance_ratio(grid, shared, work64, work32)
    within_radius = less(omega * path_length, _RADIUS)
    return omega_is_reliable & within_radius & less(omega * strain, _MAX_STRAIN)


def no_load_pivots(grid: Grid, weights: Floats) -> Floats:
    """Return the absolute pivots of B in the kernel's order, with shape (buses, 2).

    A branch's weight is |y|, or −|y| for a series capacitor. The first column is for Va, and the
    second is for Vm. The pivot is 0 where that quantity is not an unknown.
    """
    pivots = np.zeros((len(grid.buses), 2))
    variants = [(weights, 1.0)]
    if (weights < 0).any():
        variants.append((np.abs(weights), _RESONANCE_FRACTION))
    for column, bus_type in enumerate(("is_pv_or_pq", "is_pq")):
        buses = np.flatnonzero(grid.buses[bus_type])
        for variant, fraction in variants:
            factors = _factorise_laplacian(grid, variant, buses)
            sizes = np.abs(factors.U.diagonal()[factors.perm_c]) if factors else np.inf
            pivots[buses, column] = np.maximum(pivots[buses, column], fraction * sizes)
    return pivots


def branch_stiffness(grid: Grid, y_abs: Floats) -> Floats:
    """Return |y| Z for each branch. Z is the smaller Thévenin impedance of its two buses."""
    thevenin = np.zeros(len(grid.buses))
    pq = np.flatnonzero(grid.buses["is_pq"])
    if factors := _factorise_laplacian(grid, y_abs, pq):
        thevenin[pq] = _inverse_diagonal(factors.U)[factors.perm_c]
    branches = grid.branches
    return y_abs * np.minimum(thevenin[branches["from_bus"]], thevenin[branches["to_bus"]])


def _factorise_laplacian(grid: Grid, weights: Floats, buses: Ints) -> SuperLU | None:
    """Factorise the part of B for these buses, without pivoting. Return None if it is singular."""
    if not len(buses):
        return None
    ends = np.stack([grid.branches["from_bus"], grid.branches["to_bus"]])
    adjacency = adjacency_matrix(ends, len(grid.buses), weights).tocsr()
    adjacency = adjacency + adjacency.T
    matrix = (diags_array(adjacency.sum(axis=1)) - adjacency).tocsr()[buses][:, buses].tocsc()
    try:
        return splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None


def _inverse_diagonal(upper: csc_array) -> Floats:
    """Return the diagonal of a symmetric matrix's inverse Z, from the factor U of its LU.

    The recurrence is Z_ij = (δ_ij − Σ U_ik Z_kj) / U_ii, with the sum over k > i (Takahashi, Fagan
    and Chen, 1973). It needs Z only at the nonzero entries of U.
    """
    rows = upper.tocsr()
    size = rows.shape[0]
    z: dict[tuple[int, int], float] = {}
    for i in reversed(range(size)):
        entries = slice(rows.indptr[i], rows.indptr[i + 1])
        u_row = dict(zip(rows.indices[entries].tolist(), rows.data[entries].tolist(), strict=True))
        u_ii = u_row.pop(i)
        for j in [*u_row, i]:
            total = sum(u_ik * z.get((k, j), 0.0) for k, u_ik in u_row.items())
            z[i, j] = (float(i == j) - total) / u_ii
            z[j, i] = z[i, j]
    return np.array([z[i, i] for i in range(size)])
