"""The test that Newton's method from runpf's start would reach the solution of a head start.

Newton's method converges to a solution x* from every x0 with ω ‖x0 − x*‖ < 2/3, where ω is the
Lipschitz constant of J(x*)⁻¹ J(x). This is Rheinboldt's radius of convergence. The solution on the
other side of a stability limit lies outside it, however well the shared steps have contracted.

Both factors are estimated. The length of the head start's path stands for ‖x0 − x*‖. A branch's
term of J changes by about |y| per radian or p.u., so ω is about ‖J(x*)⁻¹ L‖, where L is the
Laplacian of the branches' |y|: the Jacobian of the network without load. The pivots of the two
matrices are compared bus by bus, so a weak area cannot hide behind a strong one. For one lossless
line at the angle δ this gives ω = 1 / cos δ. Ordinary networks have ω near 1.
"""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from matbridge.arrays import Floats
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.kernel_data import Grid, Typical, Work
from matbridge.powerflow.compiled.lanes import (
    Lanes,
    as_in,
    below,
    larger,
    load,
    step,
)

# It is below 2/3, because ω is an estimate.
_RADIUS = 0.5
# Under more stress than this, one weak area can soften several pivots, and each understates it.
_LARGEST_OMEGA = 1.75


def unloaded_pivots(grid: Grid, weights: Floats) -> Floats:
    """Return the pivots of the Laplacian with a weight for each branch, in the kernel's order.

    Each bus has two: one for its angle, and one for its magnitude. A quantity that is held has 0.
    """
    size = len(grid.buses)
    ends = (grid.branches["start"], grid.branches["end"])
    adjacency = coo_array((weights, ends), shape=(size, size)).tocsr()
    adjacency = adjacency + adjacency.T
    laplacian = (diags_array(adjacency.sum(axis=1)) - adjacency).tocsr()
    pivots = np.zeros((size, 2))
    for column, equation in enumerate(("holds_p", "holds_q")):
        free = np.flatnonzero(grid.buses[equation])
        if not len(free):
            continue
        matrix = laplacian[free][:, free].tocsc()
        try:
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
            pivots[free, column] = factors.U.diagonal()[factors.perm_c]
        except RuntimeError:  # Reactances cancel exactly, so no candidate passes the test.
            pivots[free, column] = np.inf
    return pivots


@step
def squared_stiffening(grid: Grid, typical: Typical, work: Work, rough: Work) -> Lanes:
    """Return the largest |y|² over the typical candidate's. A TCSC, for example, raises it."""
    largest = as_in(rough.change, 1.0)
    for k, branch in enumerate(grid.varied_branches):
        if not branch.only_switched:
            y_ft = a.pair_as_in(rough.change, a.load_pair(work.admittances, 4 * k + 1))
            largest = larger(largest, a.squared_size(y_ft) * load(typical.squared_impedances, k))
    return largest


@step
def within_radius(grid: Grid, typical: Typical, work: Work, rough: Work, path: Lanes) -> int:
    """Return the lanes that pass the test. `rough` holds the factors of their own Jacobians."""
    by_angle = by_magnitude = as_in(rough.change, 0.0)
    for bus in range(len(grid.buses)):
        inverse = a.load_block(rough.factors.inverses, bus)
        unloaded = a.load_pair(typical.squared_pivots, bus)
        by_angle = larger(by_angle, a.squared_size((inverse[0], inverse[1])) * unloaded[0])
        by_magnitude = larger(by_magnitude, a.squared_size((inverse[2], inverse[3])) * unloaded[1])
    squared_omega = larger(by_angle, by_magnitude)
    squared_path = path * path * squared_stiffening(grid, typical, work, rough)
    return below(squared_omega, _LARGEST_OMEGA**2) & below(squared_omega * squared_path, _RADIUS**2)
