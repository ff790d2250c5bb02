"""The conversion of a case, and the case entries that vary, into the arrays of `kernel_data`."""

from collections.abc import Sequence

import numpy as np

from matbridge.arrays import Bools, Ints
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.kernel_data import FIXED, Grid, LuFactors, Workspace, records
from matbridge.powerflow.compiled.lanes import LaneArray, lane_array
from matbridge.powerflow.compiled.symbolic_lu import Records, symbolic_factorisation
from matbridge.powerflow.engine import CaseEntry, InputVector
from matbridge.powerflow.islands import IslandDetector
from matbridge.powerflow.network import Admittances, Network
from matbridge.powerflow.results import ResultLayout

_BRANCH_INPUTS = "r x b ratio shift status"
_BRANCH_RESULTS = "mva pf qf pt qt"
_PI_MODEL = ("y_ff", "y_ft", "y_tf", "y_tt")


class AdmittanceLayout:
    """The `y_index` of each branch, shunt and entry of Ybus.

    An entry of Ybus is a sum of terms: the branches' y_ff, y_ft, y_tf and y_tt, and the shunts. The
    terms that vary get the first indices. An entry with only one term shares that term's index.
    """

    def __init__(
        self, network: Network, stored: Admittances, branch_varies: Bools, shunt_varies: Bools
    ) -> None:
        """Assign the indices. `stored` holds the admittances of the unchanged case."""
        branch_indices = 4 * np.cumsum(branch_varies) - 4
        shunt_indices = 4 * branch_varies.sum() + np.cumsum(shunt_varies) - 1
        self.of_branches = np.where(branch_varies, branch_indices, FIXED).astype(np.int32)
        self.of_shunts = np.where(shunt_varies, shunt_indices, FIXED).astype(np.int32)
        pi_terms = [np.where(branch_varies, branch_indices + offset, FIXED) for offset in range(4)]
        of_terms = np.concatenate([*pi_terms, self.of_shunts]).astype(np.int32)
        entry = network.entry_of_term
        varies = of_terms != FIXED

        is_only_term = np.bincount(entry)[entry] == 1
        self.of_entries = np.full(len(network.row) + 1, FIXED, np.int32)
        self.of_entries[entry[is_only_term]] = of_terms[is_only_term]
        terms = np.flatnonzero(varies & ~is_only_term)
        terms = terms[np.argsort(entry[terms], kind="stable")]
        sums, first, lengths = np.unique(entry[terms], return_index=True, return_counts=True)
        self.count = int(varies.sum()) + len(sums)
        self.of_entries[sums] = np.arange(varies.sum(), self.count)

        fixed = np.zeros(len(network.row), complex)
        np.add.at(fixed, entry[~varies], np.vstack(stored)[~varies, 0])
        self.terms = records(y_index=of_terms[terms])
        self.sums = records(
            y_index=self.of_entries[sums],
            fixed=fixed[sums],
            first_term=first,
            end_term=first + lengths,
        )


class KernelModel:
    """The constant arguments of `solve_batch` for one case, which are `grid` and `lu`."""

    def __init__(
        self, topology: Topology, entries: Sequence[CaseEntry], monitored_only: bool
    ) -> None:
        self.case = topology.case
        self.topology = topology
        self.entries = entries
        self.network = Network(topology, entries)
        self.islands = IslandDetector(topology, entries)
        self.inputs = InputVector(self.case, entries)
        self.layout = ResultLayout(self.case)
        self.position, self.lu = symbolic_factorisation(self.network, topology)
        self.stored_inputs = InputVector(self.case, []).for_batch(np.empty((1, 0)))
        with np.errstate(all="ignore"):  # A branch may have zero impedance.
            self.y = self.network.pi_models(self.stored_inputs)
            self.ybus = np.append(self.network.assemble_ybus(self.y), 0)
        branch_varies = self._varies(self.network.branches, _BRANCH_INPUTS)
        shunt_varies = self._varies(np.arange(len(self.case.bus)), "gs bs")
        self.y_indices = AdmittanceLayout(self.network, self.y, branch_varies, shunt_varies)
        self.grid = self._grid(monitored_only)

    def scratch(self) -> tuple[LaneArray, Ints, Workspace, Workspace]:
        """Return new working memory for one thread: `inputs`, `masks`, `work64` and `work32`."""
        inputs = lane_array(len(self.inputs.stored))
        masks = np.zeros(self.islands.zone_count + len(self.islands.switches), np.intp)
        inputs[:] = self.inputs.stored[:, None]
        with np.errstate(over="ignore"):
            return inputs, masks, self._workspace(np.float64), self._workspace(np.float32)

    def _workspace(self, dtype: type) -> Workspace:
        buses = len(self.case.bus)
        links = len(self.lu.links)
        admittances = lane_array(2 * self.y_indices.count, dtype)
        sbus, voltage, injection, dx = (lane_array(2 * buses, dtype) for _ in range(4))
        factors = LuFactors(*(lane_array(4 * count, dtype) for count in (buses, links, links)))
        ybus = self.ybus.astype(np.result_type(dtype, 1j))
        demand = self.case.bus[np.argsort(self.position)][:, [c.PD, c.QD]]
        sbus[:] = demand.reshape(-1, 1) / -self.case.base_mva
        return Workspace(ybus, admittances, sbus, voltage, injection, dx, factors)

    def _grid(self, monitored_only: bool) -> Grid:
        network = self.network
        y_indices = self.y_indices
        position = self.position
        buses = np.arange(len(self.case.bus))
        sbus_varies = self._varies(buses, "pd qd") | np.isin(buses, self.topology.gen_bus)
        shunts = records(y_index=y_indices.of_shunts, **self._input_rows(buses, "gs bs"))
        from_zone, to_zone = self.islands.ends
        statuses = self._input_rows(self.islands.switches, "status")
        columns = np.append(position[network.column], 0)
        unused_rows = self._out_of_service_rows()
        return Grid(
            base_mva=float(self.case.base_mva),
            varied_rows=self.inputs.varied_rows,
            buses=self._buses()[np.argsort(position)],
            ybus_entries=records(column=columns, y_index=y_indices.of_entries),
            varied_y_indices=y_indices.of_entries[y_indices.of_entries != FIXED].astype(np.intp),
            reported_buses=records(bus=position, **self._result_rows(buses, "vm v_real v_imag")),
            gens=self._gens(),
            branches=records(
                from_bus=position[network.from_bus],
                to_bus=position[network.to_bus],
                y_index=y_indices.of_branches,
                **{name: getattr(self.y, name)[:, 0] for name in _PI_MODEL},
                **self._result_rows(network.branches, _BRANCH_RESULTS),
            ),
            varied_loads=records(bus=position, **self._input_rows(buses, "pd qd"))[sbus_varies],
            varied_branches=self._pi_models()[y_indices.of_branches != FIXED],
            varied_shunts=shunts[y_indices.of_shunts != FIXED],
            ybus_sums=y_indices.sums,
            ybus_terms=y_indices.terms,
            switches=records(from_zone=from_zone, to_zone=to_zone, **statuses),
            status_rows=self.inputs.varied_rows[[e.input == "status" for e in self.entries]],
            reference_zone=self.islands.reference_zone,
            monitored_only=monitored_only,
            out_of_service_rows=unused_rows[
                unused_rows < ResultLayout(self.case, monitored_only).height
            ],
        )

    def _pi_models(self) -> Records:
        """Return each branch's inputs, and its admittances when it is closed."""
        branches = self.network.branches
        all_closed = self.stored_inputs._replace(status=np.ones_like(self.stored_inputs.status))
        with np.errstate(all="ignore"):
            y_closed = np.array(self.network.pi_models(all_closed)[:4])
        is_finite = np.isfinite(y_closed).all(axis=(0, 2))
        return records(
            only_switched=~self._varies(branches, "r x b ratio shift") & is_finite,
            **dict(zip(_PI_MODEL, y_closed[..., 0], strict=True)),
            **self._input_rows(branches, _BRANCH_INPUTS),
        )

    def _out_of_service_rows(self) -> Ints:
        branches = np.setdiff1d(np.arange(len(self.case.branch)), self.network.branches)
        rows = self._result_rows(np.flatnonzero(~self.topology.gen_on), "pg qg")
        rows |= self._result_rows(branches, _BRANCH_RESULTS)
        return np.concatenate(list(rows.values()))

    def _buses(self) -> Records:
        topology = self.topology
        bus = self.case.bus
        rows = np.arange(len(bus))
        vg = np.full(len(bus), FIXED, np.int32)  # It stays FIXED at a bus without a setpoint.
        gens = topology.voltage_gens
        vg[topology.gen_bus[gens]] = self.inputs.first_row["vg"] + gens
        return records(
            first_entry=np.searchsorted(self.network.row, rows),
            end_entry=np.searchsorted(self.network.row, rows, side="right"),
            is_pv_or_pq=topology.pv | topology.pq,
            is_pq=topology.pq,
            vg=vg,
            va_varies=self._varies(rows, "va"),
            **self._input_rows(rows, "vm va"),
            stored_exp_j_va=np.exp(1j * np.radians(bus[:, c.VA])),
        )

    def _gens(self) -> Records:
        topology = self.topology
        gens = np.flatnonzero(topology.gen_on)
        return records(
            bus=self.position[topology.gen_bus[gens]],
            is_slack=np.isin(gens, topology.slack_gens),
            regulates=topology.gen_regulates[gens],
            **self._input_rows(gens, "pg qg"),
            **self._input_rows(topology.gen_bus[gens], "qd"),
            solved_pg=self.layout.pg.start + gens,
            solved_qg=self.layout.qg.start + gens,
        )

    def _varies(self, elements: Ints, names: str) -> Bools:
        """Return for each element whether the candidates set one of these inputs."""
        return np.isin(elements, [e.row for e in self.entries if e.input in names.split()])

    def _input_rows(self, elements: Ints, names: str) -> dict[str, Ints]:
        return {name: self.inputs.first_row[name] + elements for name in names.split()}

    def _result_rows(self, elements: Ints, names: str) -> dict[str, Ints]:
        return {name: getattr(self.layout, name).start + elements for name in names.split()}
