"""The power that enters a branch at its two ends, in per unit."""

from typing import TYPE_CHECKING

import numpy as np

from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry
from matbridge.relaxation.affine import Affine

if TYPE_CHECKING:
    from matbridge.relaxation.relaxed_state import RelaxedState

# Controls of these inputs leave a branch only its loss and its rating.
LOOSENING_INPUTS = ("x", "shift", "status")


def is_loose(state: "RelaxedState", row: int) -> bool:
    return any(CaseEntry(name, row) in state.controls.edits for name in LOOSENING_INPUTS)


def branch_flows(state: "RelaxedState", row: int) -> list[tuple[int, Affine]]:
    """Each with its bus."""
    program = state.program
    w = state.products
    r, x, b, shift = state.case.branch[row, [c.BR_R, c.BR_X, c.BR_B, c.SHIFT]].tolist()
    start = int(state.topology.from_bus[row])
    end = int(state.topology.to_bus[row])
    inverse = state.input("ratio", row)
    node = start
    turn = complex(np.exp(-1j * np.radians(shift)))
    if inverse.factors:
        node = _behind_tap(state, row, start, inverse)
    else:
        turn *= inverse.constant
    squares = [w[node, node] * abs(turn) ** 2, w[end, end]]
    if is_loose(state, row):
        powers = _without_ohms_law(state, row, squares)
    else:
        across = w[node, end] * turn
        series = 1 / complex(r, -x)
        powers = [
            (square - mutual) * series - square * (0.5j * b)
            for square, mutual in zip(squares, (across, across.conjugate()), strict=True)
        ]
    rating = state.limits["mva"][row, 1]
    for parts in ([power.real, power.imag] for power in powers):
        if sum(max(map(abs, program.range_of(part))) for part in parts) > rating:
            program.cones.append([Affine(rating), *parts, Affine()])
    return list(zip((start, end), powers, strict=True))


def _behind_tap(state: "RelaxedState", row: int, bus: int, inverse: Affine) -> int:
    """A new node, whose voltage is the bus's times the real number `inverse`."""
    program = state.program
    w = state.products
    node = len(state.case.bus) + row
    low, high = program.range_of(inverse)
    least, most = program.range_of(w[bus, bus])
    across = w[bus, node] = program.implied(low * least, high * most)
    behind = w[node, node] = program.implied(low**2 * least, high**2 * most)
    # (inverse − low) (high − inverse) ≥ 0, times the squared voltage.
    program.nonnegatives.append(across * (low + high) - behind - w[bus, bus] * (low * high))
    if state.shares_controls:
        program.keep_near_product(across, inverse, w[bus, bus])
        program.keep_near_product(behind, inverse, across)
    return node


def _without_ohms_law(state: "RelaxedState", row: int, squares: list[Affine]) -> list[Affine]:
    """Any flow that pays for its current. That holds at any angle, and for an open branch too."""
    program = state.program
    r, x, b = state.case.branch[row, [c.BR_R, c.BR_X, c.BR_B]].tolist()
    program.loosen("a branch that a control may switch, compensate or shift carries any flow")
    reactances = [x * factor for factor in state.controls.scaling(CaseEntry("x", row))]
    voltages = [program.range_of(square)[1] ** 0.5 for square in squares]
    most = sum(voltages) / abs(complex(r, min(map(abs, reactances))))
    current, powers = program.implied(0, most**2), []  # squared
    switched = CaseEntry("status", row) in state.controls.edits
    closed = program.variable(0, 1) if switched and b else Affine(1)
    for square, voltage in zip(squares, voltages, strict=True):
        p, q = (program.implied(-most * voltage, most * voltage) for _ in range(2))
        program.cones.append([square + current, square - current, 2 * p, 2 * q])
        powers.append(p + 1j * q)
    lost = powers[0] + powers[1]
    program.zeros.append(lost.real - current * r)
    lowest, highest = (lost.imag - current * reactance for reactance in sorted(reactances))
    if reactances[0] == reactances[1]:
        program.zeros.append(lowest)
    else:
        program.nonnegatives += [lowest, highest * -1]
    charging = [program.product(closed, square) * (0.5j * b) for square in squares]
    return [power - charged for power, charged in zip(powers, charging, strict=True)]
