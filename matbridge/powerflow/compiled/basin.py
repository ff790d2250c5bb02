"""The test that Newton's method from runpf's start would reach the solution of a head start.

Newton's method converges to a solution x* from every x0 with ω ‖x0 − x*‖ < 2/3, where ω is the
Lipschitz constant of J(x*)⁻¹ J(x). This is Rheinboldt's radius of convergence. A start on the
other side of a stability limit lies outside it, however well the shared steps have contracted.

Both factors are estimated. The length of the head start's path stands for ‖x0 − x*‖. A branch's
term of J changes by about |y| per radian or p.u., so ω is about ‖J(x*)⁻¹ L‖, where L is the
Laplacian of the branches' |y|: the Jacobian of the network without load. The pivots of the two
matrices are compared bus by bus, so a weak area cannot hide behind a strong one. For one lossless
line at the angle δ this gives ω = 1 / cos δ. Ordinary networks have ω near 1.

A stiff branch between two PQ buses needs a second condition. If the voltage across it must change
by m, its reactive loss is wrong by |y| m² at the start. The rest of the network supplies that loss
through the Thévenin impedance Z. With the strain s = |y| Z m², Newton's first step changes both
magnitudes by s / (1 − 2s), and from about s = 0.2 its steps no longer contract.
"""

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from matbridge.arrays import Floats, Ints
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.kernel_data import Grid, Typical, Work
from matbridge.powerflow.compiled.lanes import Lanes, Table, as_in, below, larger, load, sqrt, step

# These are below 2/3 and 0.2, because ω is an estimate.
_RADIUS = 0.5
_LARGEST_STRAIN = 0.15
# Under more stress than this, one weak area can soften several pivots, and each understates it.
_LARGEST_OMEGA = 1.75
# Reactances that cancel down to less than this share are near resonance, which counts as stress.
_LEAST_UNCANCELLED = 1 / 3


def unloaded_pivots(grid: Grid, weights: Floats) -> Floats:
    """Return the sizes of L's pivots in the kernel's order, from a weight for each branch.

    The weight is |y|, or −|y| for a series capacitor. Each bus has two pivots: one for its angle,
    and one for its magnitude. A quantity that is held has 0.
    """
    pivots = np.zeros((len(grid.buses), 2))
    variants = [(weights, 1.0)]
    if (weights < 0).any():
        variants.append((np.abs(weights), _LEAST_UNCANCELLED))
    for column, equation in enumerate(("holds_p", "holds_q")):
        free = np.flatnonzero(grid.buses[equation])
        for variant, share in variants:
            factors = _factorised_laplacian(grid, variant, free)
            sizes = np.abs(factors.U.diagonal()[factors.perm_c]) if factors else np.inf
            pivots[free, column] = np.maximum(pivots[free, column], share * sizes)
    return pivots


def branch_stiffness(grid: Grid, sizes: Floats) -> Floats:
    """Return |y| Z for each branch, from its |y|. Z is that of the stronger of its two buses."""
    impedances = np.zeros(len(grid.buses))
    free = np.flatnonzero(grid.buses["holds_q"])
    if factors := _factorised_laplacian(grid, sizes, free):
        impedances[free] = _inverse_diagonal(factors.U)[factors.perm_c]
    return sizes * np.minimum(impedances[grid.branches["start"]], impedances[grid.branches["end"]])


def _factorised_laplacian(grid: Grid, weights: Floats, free: Ints) -> SuperLU | None:
    """Factorise L for the `free` buses, without pivoting. Return None if it is singular."""
    if not len(free):
        return None
    size = len(grid.buses)
    ends = (grid.branches["start"], grid.branches["end"])
    adjacency = coo_array((weights, ends), shape=(size, size)).tocsr()
    adjacency = adjacency + adjacency.T
    matrix = (diags_array(adjacency.sum(axis=1)) - adjacency).tocsr()[free][:, free].tocsc()
    try:
        return splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None


def _inverse_diagonal(upper: csc_array) -> Floats:
    """Return the diagonal of a symmetric matrix's inverse Z, from the factor U of its LU.

    This is Takahashi's recurrence, Z_ij = (δ_ij − Σ U_ik Z_kj) / U_ii with the sum over k > i. It
    needs only those entries of Z at which U has one.
    """
    rows = upper.tocsr()
    size = rows.shape[0]
    inverse: dict[tuple[int, int], float] = {}
    for i in reversed(range(size)):
        entries = slice(rows.indptr[i], rows.indptr[i + 1])
        later = dict(zip(rows.indices[entries].tolist(), rows.data[entries].tolist(), strict=True))
        pivot = later.pop(i)
        for j in [*later, i]:
            total = sum(value * inverse.get((k, j), 0.0) for k, value in later.items())
            inverse[i, j] = inverse[j, i] = ((i == j) - total) / pivot
    return np.array([inverse[i, i] for i in range(size)])


@step
def branch_changes(grid: Grid, typical: Typical, change: Table) -> a.Pair:
    """Return a step's largest change of the voltage across a branch, and its largest strain."""
    largest = strain = as_in(change, 0.0)
    for k, branch in enumerate(grid.branches):
        across = a.minus(a.load_pair(change, branch.start), a.load_pair(change, branch.end))
        square = a.squared_size(across)
        largest = larger(largest, square)
        strain = larger(strain, square * load(typical.stiffness, k))
    return sqrt(largest), strain


@step
def stiffening(grid: Grid, typical: Typical, work: Work, rough: Work) -> Lanes:
    """Return the largest ratio of a |y| to the typical candidate's. A TCSC, for one, raises it."""
    largest = as_in(rough.change, 1.0)
    for k, branch in enumerate(grid.varied_branches):
        if not branch.only_switched:
            y_ft = a.pair_as_in(rough.change, a.load_pair(work.admittances, 4 * k + 1))
            largest = larger(largest, a.squared_size(y_ft) * load(typical.squared_impedances, k))
    return sqrt(largest)


@step
def within_basin(
    grid: Grid, typical: Typical, work: Work, rough: Work, path: Lanes, strain: Lanes
) -> int:
    """Return the lanes that pass the test. `rough` holds the factors of their own Jacobians."""
    by_angle = by_magnitude = as_in(rough.change, 0.0)
    for bus in range(len(grid.buses)):
        inverse = a.load_block(rough.factors.inverses, bus)
        unloaded = a.load_pair(typical.squared_pivots, bus)
        by_angle = larger(by_angle, a.squared_size((inverse[0], inverse[1])) * unloaded[0])
        by_magnitude = larger(by_magnitude, a.squared_size((inverse[2], inverse[3])) * unloaded[1])
    omega = sqrt(larger(by_angle, by_magnitude))
    is_calm = below(omega, _LARGEST_OMEGA)
    omega = omega * stiffening(grid, typical, work, rough)
    return is_calm & below(omega * path, _RADIUS) & below(omega * strain, _LARGEST_STRAIN)
