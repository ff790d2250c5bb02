"""From a case and its slots to the arrays of `kernel_data`."""

from collections.abc import Sequence

import numpy as np

from matbridge.arrays import Bools, Ints
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.elimination import Records, plan_elimination
from matbridge.powerflow.compiled.kernel_data import FIXED, Factors, Grid, Work, records
from matbridge.powerflow.compiled.lanes import Table, lane_table
from matbridge.powerflow.compiled.places import Places
from matbridge.powerflow.engine import INPUTS, CaseEntry, Inputs
from matbridge.powerflow.islands import Islands
from matbridge.powerflow.network import Network
from matbridge.powerflow.results import Layout

_BRANCH_INPUTS = "r x ratio shift status"
_BRANCH_RESULTS = "mva pf qf pt qt"
_CORNERS = ("ff", "ft", "tf", "tt")


class KernelModel:
    def __init__(
        self, topology: Topology, slots: Sequence[CaseEntry], monitored_only: bool
    ) -> None:
        self.case = topology.case
        self.topology = topology
        self.slots = slots
        self.network = Network(topology, slots)
        self.islands = Islands(topology, slots)
        self.inputs = Inputs(self.case, slots)
        self.layout = Layout(self.case)
        self.position, self.plan = plan_elimination(self.network, topology)
        own = Inputs(self.case, []).filled(np.empty((1, 0)))
        with np.errstate(all="ignore"):  # a branch without impedance
            self.y = self.network.pi_models(own)
            self.ybus = np.append(self.network.matrix(self.y), 0)
        modelled = self._varied(self.network.branches, _BRANCH_INPUTS)
        shunted = self._varied(np.arange(len(self.case.bus)), "gs bs")
        self.places = Places(self.network, self.y, modelled, shunted)
        self.grid = self._grid(monitored_only)

    def scratch(self) -> tuple[Table, Ints, Work, Work]:
        """What a thread needs: inputs, sets of lanes, and the tables in either precision."""
        inputs = lane_table(len(self.inputs.base))
        sets = np.zeros(self.islands.zones + len(self.islands.switches), np.intp)
        inputs[:] = self.inputs.base[:, None]
        with np.errstate(over="ignore"):
            return inputs, sets, self._work(np.float64), self._work(np.float32)

    def _work(self, dtype: type) -> Work:
        buses = len(self.case.bus)
        links = len(self.plan.links)
        admittances, scheduled, voltage, injection, change = (
            lane_table(2 * count, dtype) for count in (self.places.count, *[buses] * 4)
        )
        factors = Factors(*(lane_table(4 * count, dtype) for count in (buses, links, links)))
        ybus = self.ybus.astype(np.result_type(dtype, 1j))
        demand = self.case.bus[np.argsort(self.position)][:, [c.PD, c.QD]]
        scheduled[:] = demand.reshape(-1, 1) / -self.case.base_mva
        return Work(ybus, admittances, scheduled, voltage, injection, change, factors)

    def _grid(self, monitored_only: bool) -> Grid:
        network = self.network
        islands = self.islands
        places = self.places
        position = self.position
        buses = np.arange(len(self.case.bus))
        branches = network.branches
        loaded = self._varied(buses, "pd qd") | np.isin(buses, self.topology.gen_bus)
        shunts = records(place=places.of_shunts, **self._inputs(buses, "gs bs"))
        one, other = islands.ends
        idle = self._idle_rows()
        return Grid(
            base_mva=float(self.case.base_mva),
            slot_rows=self.inputs.slot_rows,
            buses=self._buses()[np.argsort(position)],
            entries=records(column=np.append(position[network.column], 0), place=places.of_entries),
            entry_places=places.of_entries[places.of_entries != FIXED].astype(np.intp),
            reported_buses=records(bus=position, **self._results(buses, "vm v_real v_imag")),
            gens=self._gens(),
            branches=records(
                start=position[network.from_bus],
                end=position[network.to_bus],
                place=places.of_branches,
                **{corner: getattr(self.y, corner)[:, 0] for corner in _CORNERS},
                **self._results(branches, _BRANCH_RESULTS),
            ),
            varied_loads=records(bus=position, **self._inputs(buses, "pd qd"))[loaded],
            varied_branches=self._pi_models()[places.of_branches != FIXED],
            varied_shunts=shunts[places.of_shunts != FIXED],
            sums=places.sums,
            summands=places.summands,
            switches=records(one=one, other=other, **self._inputs(islands.switches, "status")),
            switched_rows=self.inputs.slot_rows[[slot.input == "status" for slot in self.slots]],
            fed_zone=islands.fed_zone,
            monitored_only=monitored_only,
            idle_rows=idle[idle < Layout(self.case, monitored_only).height],
        )

    def _pi_models(self) -> Records:
        branches = self.network.branches
        own = Inputs(self.case, []).filled(np.empty((1, 0)))
        all_closed = own._replace(status=np.ones_like(own.status))
        with np.errstate(all="ignore"):
            closed = np.array(self.network.pi_models(all_closed)[:4])
        plain = ~self._varied(branches, "r x ratio shift") & np.isfinite(closed).all(axis=(0, 2))
        return records(
            b=self.case.branch[branches, c.BR_B],
            only_switched=plain,
            **dict(zip(_CORNERS, closed[..., 0], strict=True)),
            **self._inputs(branches, _BRANCH_INPUTS),
        )

    def _idle_rows(self) -> Ints:
        branches = np.setdiff1d(np.arange(len(self.case.branch)), self.network.branches)
        rows = self._results(np.flatnonzero(~self.topology.gen_on), "pg qg")
        return np.concatenate([*(rows | self._results(branches, _BRANCH_RESULTS)).values()])

    def _buses(self) -> Records:
        topology = self.topology
        bus = self.case.bus
        rows = np.arange(len(bus))
        vg = np.full(len(bus), FIXED, np.int32)
        vg[topology.gen_bus[topology.voltage_gens]] = self._inputs(topology.voltage_gens, "vg")[
            "vg"
        ]
        return records(
            first_entry=np.searchsorted(self.network.row, rows),
            end_entry=np.searchsorted(self.network.row, rows, side="right"),
            holds_p=topology.pv | topology.pq,
            holds_q=topology.pq,
            vg=vg,
            stored_magnitude=bus[:, c.VM],
            stored_direction=np.exp(1j * np.radians(bus[:, c.VA])),
        )

    def _gens(self) -> Records:
        topology = self.topology
        rows = np.flatnonzero(self.topology.gen_on)
        return records(
            bus=self.position[topology.gen_bus[rows]],
            is_slack=np.isin(rows, topology.slack_gens),
            regulates=topology.gen_regulates[rows],
            **self._inputs(rows, "pg qg"),
            **self._inputs(topology.gen_bus[rows], "qd"),
            **{f"solved_{name}": at for name, at in self._results(rows, "pg qg").items()},
        )

    def _varied(self, rows: Ints, names: str) -> Bools:
        return np.isin(rows, [slot.row for slot in self.slots if slot.input in names.split()])

    def _inputs(self, rows: Ints, names: str) -> dict[str, Ints]:
        return {name: self.inputs.starts[list(INPUTS).index(name)] + rows for name in names.split()}

    def _results(self, rows: Ints, names: str) -> dict[str, Ints]:
        return {name: getattr(self.layout, name).start + rows for name in names.split()}
