"""A solution's schedule over the hours of a profile."""

import numpy as np
import pandas as pd

from matbridge.analysis.report.figures.canvas import BAND, Picture, colour, panels
from matbridge.analysis.report.grid.examiner import Examined
from matbridge.analysis.report.grid.operating_point import legends
from matbridge.analysis.report.tables.table import OnPage, Table
from matbridge.arrays import Floats
from matbridge.grid import columns as c

_MOST_OPEN_ROWS = 24
_MOST_LAYERS = 7
_FEEDER_MW = 50


def _outputs(best: Examined) -> dict[str, Floats]:
    """What meets the load and the loss, besides storage."""
    controls = best.formulation.controls
    topology = best.formulation.topology
    labels = best.formulation.context.labels
    rows = np.flatnonzero(topology.gen_on)
    outputs = {f"pg_{labels[row]}": best.flows["pg"][row, : best.hours] for row in rows}
    cases = (controls.edited_case(best.point, hour) for hour in range(best.hours))
    devices = best.load - [case.bus[topology.bus_on, c.PD].sum() for case in cases]
    devices -= sum(store.power for store in best.stores)
    return outputs if np.allclose(devices, 0) else outputs | {"devices": devices}


def schedule_table(best: Examined, caption: str) -> Table:
    columns = {"hour": np.arange(1, best.hours + 1), "load": best.load} | _outputs(best)
    for store in best.stores:
        columns |= {f"{store.name}_p": store.power, f"{store.name} (MWh)": store.energy[1:]}
    columns["loss"] = best.flows.loss()[: best.hours]
    note = f"{caption}. Powers are in MW."
    if best.stores:
        note += " Storage is positive when it discharges, and its energy is that after the hour."
    shown: OnPage = "open" if best.hours <= _MOST_OPEN_ROWS else "folded"
    style = "z.2f" if best.load.max() > _FEEDER_MW else "z.4f"
    return Table("schedule", "Schedule", note, pd.DataFrame(columns), style, shown)


def schedule_picture(best: Examined, caption: str) -> Picture:
    count = 1 + 2 * bool(best.stores)
    figure, axes = panels(count, 3.8 + 3.4 * bool(best.stores), stacked=True, first=2)
    hours = np.arange(1, best.hours + 1)
    layers = _outputs(best)
    if len(layers) > _MOST_LAYERS:
        names = sorted(layers, key=lambda name: -layers[name].sum())
        rest = np.sum([layers[name] for name in names[_MOST_LAYERS - 1 :]], axis=0)
        layers = {name: layers[name] for name in names[: _MOST_LAYERS - 1]} | {"the others": rest}
    above, below = np.zeros((2, best.hours))
    for k, (name, output) in enumerate(layers.items()):
        bottom = np.where(output < 0, below, above)
        axes[0].bar(hours, output, bottom=bottom, color=colour(k), alpha=0.85, label=name)
        above = above + output.clip(min=0)
        below = below + output.clip(max=0)
    axes[0].plot(hours, best.load, "o-", color="black", markersize=3, label="load")
    axes[0].set_ylabel("MW")
    for k, store in enumerate(best.stores):
        width = 0.8 / len(best.stores)
        axes[1].bar(
            hours - 0.4 + (k + 0.5) * width, store.power, width, color=colour(k), label=store.name
        )
        axes[1].set_ylabel("discharge (MW)")
        axes[2].axhspan(*store.limits, color=BAND, zorder=0, label=None if k else "allowed")
        axes[2].plot(
            np.arange(best.hours + 1) + 0.5, store.energy, color=colour(k), label=store.name
        )
        axes[2].set_ylabel("stored (MWh)")
    for panel in axes:
        panel.set(xlim=(0.3, best.hours + 0.7), xticks=hours[:: -(-best.hours // 24)])
    axes[-1].set_xlabel("hour")
    legends(axes)
    return Picture("schedule", f"{caption}, hour by hour.", figure)
