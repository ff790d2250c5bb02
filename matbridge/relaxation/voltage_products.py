"""The matrix W of the voltage products W_ij = V_i conj(V_j), and its chordal decomposition.

The power flow needs W_ij only where a branch joins i and j. Extend the network's graph until it is
chordal. The other entries of W can then be chosen so that W ⪰ 0 if, and only if,

    W[C, C] ⪰ 0  for every maximal clique C of that graph

(Grone, Johnson, Sá and Wolkowicz, 1984; applied to the optimal power flow by Jabr, 2012). So many
small matrices replace one large matrix, and the bound is the same.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import combinations, combinations_with_replacement

from matbridge.relaxation.program import Affine, ConicProgram

# In nodes. The solver's work grows with the sixth power of a clique's size.
_MAX_CLIQUE = 9


class VoltageProducts:
    """The Hermitian matrix W of one operating point, in squared per unit.

    A node is the row of a bus, or the inner node of a transformer whose ratio is a control.
    """

    def __init__(self, program: ConicProgram) -> None:
        self.program = program
        self.entries: dict[tuple[int, int], Affine] = {}

    def __getitem__(self, nodes: tuple[int, int]) -> Affine:
        """Return W_ij, and create its variables on first use. W_ii and W_jj must be set already."""
        program = self.program
        if nodes not in self.entries:
            max_ii, max_jj = (program.range_of(self.entries[k, k])[1] for k in nodes)
            limit = (max_ii * max_jj) ** 0.5
            self[nodes] = program.auxiliary(-limit, limit) + 1j * program.auxiliary(-limit, limit)
        return self.entries[nodes]

    def __setitem__(self, nodes: tuple[int, int], product: Affine) -> None:
        self.entries[nodes] = product
        self.entries[nodes[::-1]] = product.conjugate()

    def add_psd_constraints(self) -> None:
        """Require W[C, C] ⪰ 0 on each clique C. Call this after the last use of an entry of W.

        For two nodes, this is |W_ij|² ≤ W_ii W_jj, which is the second-order cone
        ‖(W_ii − W_jj, 2 W_ij)‖ ≤ W_ii + W_jj (Jabr, 2006). A clique that is too large gets only
        these cones on its branches, which is a weaker condition.
        """
        pairs = {(i, j) for i, j in self.entries if i < j}
        for clique in list(chordal_cliques(pairs)):
            if len(clique) > _MAX_CLIQUE:
                remark = "the most meshed part of the network is relaxed pair by pair"
                self.program.add_remark(remark)
            elif len(clique) > 2:
                pairs -= set(combinations(clique, 2))
                self.program.psd_matrices.append(self._real_matrix(clique))
        for i, j in sorted(pairs):
            w_ii, w_jj = (self[k, k] for k in (i, j))
            twice_w_ij = 2 * self[i, j]
            self.program.cones.append([w_ii + w_jj, w_ii - w_jj, twice_w_ij.real, twice_w_ij.imag])

    def _real_matrix(self, clique: list[int]) -> list[list[Affine]]:
        """Return a real matrix of twice the order, which can be ⪰ 0 only if W[C, C] ⪰ 0.

            [ Re(W + Z)  −Im(W − Z) ]
            [ Im(W + Z)   Re(W − Z) ]

        Z = 0 gives the usual real form of a Hermitian matrix. Here Z is a complex symmetric matrix
        that is free for the solver and 0 for the certificate. It does not change the optimum.
        Without Z the solver's multipliers are not unique, and it stalls before they are accurate.
        """
        z: dict[tuple[int, int], Affine] = {}
        for i, j in combinations_with_replacement(clique, 2):
            z[i, j] = self.program.new_variable(0, 0) + 1j * self.program.new_variable(0, 0)
            z[j, i] = z[i, j]
        plus = [[self[i, j] + z[i, j] for j in clique] for i in clique]
        minus = [[self[i, j] - z[i, j] for j in clique] for i in clique]
        rows = list(zip(plus, minus, strict=True))
        top = [[w.real for w in left] + [-1 * w.imag for w in right] for left, right in rows]
        bottom = [[w.imag for w in left] + [w.real for w in right] for left, right in rows]
        return top + bottom


def chordal_cliques(edges: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
    """Yield the maximal cliques of a chordal extension of a graph.

    Each step eliminates a node of minimum degree (Tinney and Walker, 1967), and joins all of its
    neighbours to each other. The node and its neighbours form a clique, which is maximal unless
    an earlier clique contains it.
    """
    neighbours: dict[int, set[int]] = {}
    for i, j in edges:
        neighbours.setdefault(i, set()).add(j)
        neighbours.setdefault(j, set()).add(i)
    earlier_cliques: dict[int, list[set[int]]] = {node: [] for node in neighbours}
    queue = sorted((len(adjacent), node) for node, adjacent in neighbours.items())
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in neighbours or degree != len(neighbours[node]):
            continue  # This entry of the queue is out of date.
        adjacent = neighbours.pop(node)
        clique = adjacent | {node}
        if not any(clique <= earlier for earlier in earlier_cliques[node]):
            yield sorted(clique)
        for other in adjacent:
            neighbours[other] = (neighbours[other] | adjacent) - {node, other}
            earlier_cliques[other].append(clique)
            heapq.heappush(queue, (len(neighbours[other]), other))
