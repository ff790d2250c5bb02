"""The products Vi conj(Vj), relaxed to a matrix that is semidefinite on each of some cliques."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import combinations, combinations_with_replacement

from matbridge.relaxation.affine import Affine
from matbridge.relaxation.program import Program

# The solver's work grows with the sixth power of a clique's size.
LARGEST_CLIQUE = 9


class VoltageProducts:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.entries: dict[tuple[int, int], Affine] = {}

    def __getitem__(self, nodes: tuple[int, int]) -> Affine:
        """Both nodes must have their squared magnitude already."""
        if nodes not in self.entries:
            first, second = (self.program.range_of(self.entries[k, k])[1] for k in nodes)
            most = (first * second) ** 0.5
            self[nodes] = self.program.implied(-most, most) + 1j * self.program.implied(-most, most)
        return self.entries[nodes]

    def __setitem__(self, nodes: tuple[int, int], product: Affine) -> None:
        self.entries[nodes] = product
        self.entries[nodes[::-1]] = product.conjugate()

    def keep_semidefinite(self) -> None:
        """Call it when all products that the problem needs have been read."""
        pairs = {(i, j) for i, j in self.entries if i < j}
        for clique in list(chordal_cliques(pairs)):
            if len(clique) > LARGEST_CLIQUE:
                self.program.loosen("the most meshed part of the network is relaxed pair by pair")
            elif len(clique) > 2:
                pairs -= set(combinations(clique, 2))
                self.program.semidefinites.append(self._as_real(clique))
        for i, j in sorted(pairs):
            first = self[i, i]
            second = self[j, j]
            across = 2 * self[i, j]
            self.program.cones.append([first + second, first - second, across.real, across.imag])

    def _as_real(self, clique: list[int]) -> list[list[Affine]]:
        """A real matrix of twice the order, which can be semidefinite only if the complex one is.

        The spare variables change no optimum. Without them the solver's multipliers are not
        unique, and it stalls before they are accurate.
        """
        spare: dict[tuple[int, int], Affine] = {}
        for i, j in combinations_with_replacement(clique, 2):
            spare[i, j] = spare[j, i] = self.program.spare() + 1j * self.program.spare()
        plus = [[self[i, j] + spare[i, j] for j in clique] for i in clique]
        minus = [[self[i, j] - spare[i, j] for j in clique] for i in clique]
        rows = list(zip(plus, minus, strict=True))
        upper = [[w.real for w in left] + [w.imag * -1 for w in right] for left, right in rows]
        return upper + [[w.imag for w in left] + [w.real for w in right] for left, right in rows]


def chordal_cliques(edges: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
    """The maximal cliques that arise by always eliminating a node of least degree."""
    neighbours: dict[int, set[int]] = {}
    for i, j in edges:
        neighbours.setdefault(i, set()).add(j)
        neighbours.setdefault(j, set()).add(i)
    earlier: dict[int, list[set[int]]] = {node: [] for node in neighbours}
    queue = sorted((len(others), node) for node, others in neighbours.items())
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in neighbours or degree != len(neighbours[node]):
            continue
        others = neighbours.pop(node)
        clique = others | {node}
        if not any(clique <= larger for larger in earlier[node]):
            yield sorted(clique)
        for other in others:
            neighbours[other] = (neighbours[other] | others) - {node, other}
            earlier[other].append(clique)
            heapq.heappush(queue, (len(neighbours[other]), other))
