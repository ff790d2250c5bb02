"""The power flow equations and the operating limits at one operating point, in terms of W.

W_ij = V_i conj(V_j), so the equations are linear in W. `relaxation/__init__.py` states the whole
model. An `Affine` is a linear function of the conic program's variables, plus a constant. All
quantities are in per unit.
"""

import numpy as np

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.islands import switchable
from matbridge.powerflow.results import ResultLayout
from matbridge.problem.constraints.operating import OperatingLimits
from matbridge.problem.formulation import Formulation
from matbridge.relaxation.envelopes import UnivariateCost
from matbridge.relaxation.program import Affine, NoRelaxationError, affine_sum
from matbridge.relaxation.relaxed_controls import RelaxedControls
from matbridge.relaxation.voltage_products import VoltageProducts


class RelaxedNetwork:
    """The network at one operating point. Creating it adds its equations to the program.

    Buses, generators and branches are identified by their rows in the case, from 0.
    """

    def __init__(self, formulation: Formulation, controls: RelaxedControls, index: int) -> None:
        """`index` is the position in `formulation.operating_points`."""
        points = formulation.operating_points
        self.point = points[index]
        self.program = controls.program
        self.controls = controls
        self.case = formulation.case.copy()
        self.point.changes.apply(self.case)
        self.topology = Topology(self.case)
        self._decisions = [point.decision for point in points]
        self.limits = _operating_limits(formulation, index)
        self.w = VoltageProducts(self.program)
        """`w[i, j]` is V_i conj(V_j)."""
        self.pg: dict[int, Affine] = {}
        """The active output of each generator in service."""
        self.qg: dict[int, Affine] = {}
        """The reactive outputs, except at a bus with several generators and an infinite Q limit."""
        self.costs: dict[tuple[str, int], tuple[UnivariateCost, Affine, float]] = {}
        """Each cost f from `cost_of`, with a quantity z and a scale. The cost is f(scale × z)."""

        self._add_voltages()
        buses = np.flatnonzero(self.topology.bus_on).tolist()
        outflows: dict[int, list[Affine]] = {bus: [] for bus in buses}
        may_close = switchable(self.topology, list(controls.edits))
        for row in np.flatnonzero(self.topology.branch_on | may_close).tolist():
            for bus, flow in self._add_branch(row):
                outflows[bus].append(flow)
        self.loss = affine_sum(flow for flows in outflows.values() for flow in flows)
        """The complex loss of all branches."""
        for bus in buses:
            self._add_power_balance(bus, affine_sum(outflows[bus]))

    def cost_of(self, name: str, row: int) -> UnivariateCost:
        """Return the cost of one quantity, to which terms and constraints add their parts.

        Args:
            name: "pg" or "qg" for a cost of a generator's output in MW or MVAr. "vm" for a cost
                of a bus's *squared* voltage magnitude in per unit.
            row: The row of the generator or the bus.
        """
        if (name, row) not in self.costs:
            cost = UnivariateCost(self.case.label("bus" if name == "vm" else "gen", row))
            if name == "vm":
                self.costs[name, row] = cost, self.w[row, row], 1
            elif row in getattr(self, name):
                self.costs[name, row] = cost, getattr(self, name)[row], self.case.base_mva
            else:
                raise NoRelaxationError(
                    f"{cost.label} has a reactive cost, and shares a bus that has no finite Q "
                    "limits. Set them with 'q', or add reactive_costs to the problem's 'ignore'."
                )
        return self.costs[name, row][0]

    def obeys_ohms_law(self, row: int) -> bool:
        """Return False for a branch whose reactance, phase shift or status a control may change."""
        edits = self.controls.edits
        return not any(CaseEntry(name, row) in edits for name in ("x", "shift", "status"))

    def _entry(self, name: str, row: int) -> Affine:
        """Return a case entry after the controls' edits, in the form that the equations use.

        That is Vg² for "vg", 1 / τ for "ratio", and the value in per unit for a power.
        """
        entry = CaseEntry(name, row)
        value = float(getattr(self.case, entry.table)[row, entry.column])
        if value == 0 and name in ("ratio", "vg"):
            value = 1.0
        return self.controls.entry_value(entry, self.point.decision, value)

    def _add_voltages(self) -> None:
        """Set each W_ii: to the squared setpoint, or to a variable in [Vmin², Vmax²]."""
        squared_limits = self.limits["vm"].clip(0) ** 2
        is_free = self.topology.pq.copy()
        for row in self.topology.voltage_gens.tolist():
            bus = int(self.topology.gen_bus[row])
            if CaseEntry("vg", row) in self.controls.freed:
                is_free[bus] = True
                squared_limits[bus] = self.case.bus[bus, [c.VMIN, c.VMAX]].clip(0) ** 2
            else:
                self.w[bus, bus] = self._entry("vg", row)
                self.program.constrain(self.w[bus, bus], *squared_limits[bus].tolist())
        for bus in np.flatnonzero(is_free).tolist():
            if not np.isfinite(squared_limits[bus]).all():
                label = self.case.label("bus", bus)
                raise NoRelaxationError(f"{label} has no finite Vmax. Set 'load_voltage'.")
            self.w[bus, bus] = self.program.bounded(*squared_limits[bus].tolist())

    def _add_branch(self, row: int) -> list[tuple[int, Affine]]:
        """Return the two buses of a branch, each with the complex power that enters it there.

        This is the π model of MATPOWER's makeYbus, with the series admittance y = 1 / (r + jx),
        the charging b, and the complex tap N = τ exp(jθ) at the from end f:

            S_f = conj(y) (W_ff / τ² − W_ft / N) − j (b / 2) W_ff / τ²
            S_t = conj(y) (W_tt − conj(W_ft / N)) − j (b / 2) W_tt

        The constraint |S| ≤ rating is added at each end where the flow could reach the rating.
        """
        r, x, b, shift = self.case.branch[row, [c.BR_R, c.BR_X, c.BR_B, c.SHIFT]].tolist()
        from_bus = int(self.topology.from_bus[row])
        to_bus = int(self.topology.to_bus[row])
        inverse_ratio = self._entry("ratio", row)
        inverse_tap = complex(np.exp(-1j * np.radians(shift)))
        if inverse_ratio.is_constant:
            from_node = from_bus
            inverse_tap *= inverse_ratio.constant
        else:
            from_node = self._add_tap_node(row, from_bus, inverse_ratio)
        w_ends = [self.w[from_node, from_node] * abs(inverse_tap) ** 2, self.w[to_bus, to_bus]]
        if self.obeys_ohms_law(row):
            w_ft = self.w[from_node, to_bus] * inverse_tap
            y_conjugate = 1 / complex(r, -x)
            flows = [
                (w_ii - w_ij) * y_conjugate - w_ii * (0.5j * b)
                for w_ii, w_ij in zip(w_ends, (w_ft, w_ft.conjugate()), strict=True)
            ]
        else:
            flows = self._flows_without_ohms_law(row, w_ends)
        rating = self.limits["mva"][row, 1]
        for p_and_q in ([flow.real, flow.imag] for flow in flows):
            if sum(max(map(abs, self.program.range_of(part))) for part in p_and_q) > rating:
                self.program.cones.append([Affine(rating), *p_and_q, Affine()])
        return list(zip((from_bus, to_bus), flows, strict=True))

    def _add_tap_node(self, row: int, bus: int, inverse_ratio: Affine) -> int:
        """Return a new node k behind a controlled tap at bus i, with V_k = u V_i and u = 1 / τ.

        So W_ik = u W_ii is real, and W_kk = u² W_ii. The bounds of u give
        (u − lower)(upper − u) W_ii ≥ 0, which is linear in W:

            (lower + upper) W_ik − W_kk − lower upper W_ii ≥ 0

        If other operating points have the same tap, u must be a variable too. McCormick envelopes
        then relax the products W_ik = u W_ii and W_kk = u W_ik.
        """
        program = self.program
        node = len(self.case.bus) + row
        w_ii = self.w[bus, bus]
        lower, upper = program.range_of(inverse_ratio)
        w_min, w_max = program.range_of(w_ii)
        w_ik = program.auxiliary(lower * w_min, upper * w_max)
        w_kk = program.auxiliary(lower**2 * w_min, upper**2 * w_max)
        self.w[bus, node] = w_ik
        self.w[node, node] = w_kk
        program.inequalities.append(w_ik * (lower + upper) - w_kk - w_ii * (lower * upper))
        edit, _ = self.controls.edits[CaseEntry("ratio", row)][0]
        if (edit.columns[self._decisions] == edit.columns[self.point.decision]).sum() > 1:
            program.add_mccormick_envelope(w_ik, inverse_ratio, w_ii)
            program.add_mccormick_envelope(w_kk, inverse_ratio, w_ik)
        return node

    def _flows_without_ohms_law(self, row: int, w_ends: list[Affine]) -> list[Affine]:
        """Return flows S_f and S_t that are tied only by the loss of the branch.

        Let ℓ be the squared current in the series impedance, and S_i the power that enters that
        impedance at end i. `w_ends` has the squared voltage W_ii there. Then:

            |S_i|² ≤ W_ii ℓ,   Re(S_f + S_t) = r ℓ,   x_min ℓ ≤ Im(S_f + S_t) ≤ x_max ℓ

        This is the relaxed branch flow model (Farivar and Low, 2013) without its equation for the
        voltage drop. So it holds at any phase shift, and for an open branch too. The line charging
        is added last. If the branch can be opened, it is multiplied by a status in [0, 1].
        """
        program = self.program
        r, x, b = self.case.branch[row, [c.BR_R, c.BR_X, c.BR_B]].tolist()
        remark = "a branch that a control may switch, compensate or shift carries any flow"
        program.add_remark(remark)
        x_min, x_max = sorted(x * k for k in self.controls.scaling_range(CaseEntry("x", row)))
        v_max = [program.range_of(w_ii)[1] ** 0.5 for w_ii in w_ends]
        i_max = sum(v_max) / abs(complex(r, min(abs(x_min), abs(x_max))))
        i_squared = program.auxiliary(0, i_max**2)
        can_open = CaseEntry("status", row) in self.controls.edits
        status = program.bounded(0, 1) if can_open and b else Affine(1)
        flows = []
        for w_ii, v in zip(w_ends, v_max, strict=True):
            p, q = (program.auxiliary(-i_max * v, i_max * v) for _ in range(2))
            program.cones.append([w_ii + i_squared, w_ii - i_squared, 2 * p, 2 * q])
            flows.append(p + 1j * q)
        loss = flows[0] + flows[1]
        program.equalities.append(loss.real - i_squared * r)
        if x_min == x_max:
            program.equalities.append(loss.imag - i_squared * x_min)
        else:
            program.inequalities.append(loss.imag - i_squared * x_min)
            program.inequalities.append(-1 * (loss.imag - i_squared * x_max))
        charging = [program.product(status, w_ii) * (0.5j * b) for w_ii in w_ends]
        return [flows[0] - charging[0], flows[1] - charging[1]]

    def _add_power_balance(self, bus: int, outflow: Affine) -> None:
        """Add the generators of a bus, and require that both mismatches are 0.

            P mismatch = Re(outflow) + Pd + Gs W_ii − Σ Pg
            Q mismatch = Im(outflow) + Qd − Bs W_ii − Σ Qg

        `outflow` is the complex power that leaves the bus through its branches.
        """
        program = self.program
        topology = self.topology
        freed = self.controls.freed
        p_mismatch = outflow.real + self._entry("pd", bus)
        p_mismatch += program.product(self._entry("gs", bus), self.w[bus, bus])
        q_mismatch = outflow.imag + self._entry("qd", bus)
        q_mismatch -= program.product(self._entry("bs", bus), self.w[bus, bus])
        rows = np.flatnonzero(topology.gen_on & (topology.gen_bus == bus)).tolist()

        # P is free for the slack, and for the case's own slack if the problem chose another one.
        # These two never share a bus.
        free = [row for row in rows if row in topology.slack_gens or CaseEntry("pg", row) in freed]
        for row in np.setdiff1d(rows, free).tolist():
            self.pg[row] = self._entry("pg", row)
            p_mismatch -= self.pg[row]
        for row in free:
            limits = self.case.gen[row, [c.PMIN, c.PMAX]] / self.case.base_mva
            self.pg[row] = self._free_generation(p_mismatch, limits)
            p_mismatch -= self.pg[row]

        free = [row for row in rows if not topology.pq[bus] or CaseEntry("qg", row) in freed]
        for row in np.setdiff1d(rows, free).tolist():
            self.qg[row] = self._entry("qg", row)
            program.constrain(self.qg[row], *self.limits["qg"][row].tolist())
            q_mismatch -= self.qg[row]
        if free:
            q_total = self._free_generation(q_mismatch, self.limits["qg"][free].sum(axis=0))
            self._share_reactive_power(q_total, free)
            q_mismatch -= q_total
        program.equalities += [p_mismatch, q_mismatch]

    def _free_generation(self, demand: Affine, limits: Floats) -> Affine:
        """Return a variable for the generation that meets `demand`, within its two limits.

        The dual proof of the lower bound needs finite bounds on every variable. The generation
        cannot leave the range of the demand, so that range, widened by 1 p.u., replaces any limit
        that lies beyond it.
        """
        lowest, highest = self.program.range_of(demand)
        lower, upper = limits.tolist()
        if lower >= lowest - 1 and upper <= highest + 1:
            return self.program.bounded(lower, upper)
        bounds = max(lower, lowest - 1), min(upper, highest + 1)
        generation = self.program.auxiliary(bounds[0], max(bounds))
        if lower >= lowest - 1:
            self.program.inequalities.append(generation - lower)
        if upper <= highest + 1:
            self.program.inequalities.append(upper - generation)
        return generation

    def _share_reactive_power(self, q_total: Affine, rows: list[int]) -> None:
        """Let the generators of a bus divide its Q in any way, as they may in runopf."""
        limits = self.limits["qg"][rows]
        if len(rows) == 1:
            self.qg[rows[0]] = q_total
        elif np.isfinite(limits).all():
            shares = [self.program.bounded(lower, upper) for lower, upper in limits.tolist()]
            self.qg.update(zip(rows, shares, strict=True))
            self.program.equalities.append(affine_sum(shares) - q_total)


def _operating_limits(formulation: Formulation, index: int) -> dict[str, Floats]:
    """Return the evaluator's limits at an operating point, as rows [lower, upper] in per unit."""
    (limits,) = (each for each in formulation.constraints if type(each) is OperatingLimits)
    table = np.hstack([limits.lower, limits.upper]) / limits.bases
    table = table[index :: len(formulation.operating_points)]
    layout = ResultLayout(formulation.case)
    return {name: table[getattr(layout, name)] for name in ("qg", "vm", "mva")}
