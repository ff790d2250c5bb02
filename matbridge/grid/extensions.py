"""What a case holds beside its tables: refused, named for optimisation, or announced."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from matbridge.errors import InputError, notice

Fields = Mapping[str, Any]

_DCLINE_STATUS = 2
_CALLBACK_OF_TOGGLE = re.compile(r"userfcn_(dcline|iflims|reserves|softlims)_[a-z2]+")
# By toggle: the table that it turns on, and how messages name it.
_TOGGLES = {
    "dcline": ("dcline", "DC lines"),
    "iflims": ("if", "interface flow limits"),
    "reserves": ("reserves", "reserves"),
    "softlims": ("softlims", "soft limits"),
}
# runpf calls the callbacks of these stages too, and they may change anything.
_POWER_FLOW_STAGES = ("ext2int", "int2ext")


def opf_extensions(fields: Fields, name: str) -> tuple[str, ...]:
    """The names of those that change only runopf's answer. Those that change runpf's are errors."""
    _refuse_zip_loads(fields, name)
    _refuse_internal_numbering(fields, name)
    found = []
    toggled = set()
    if _holds(fields, "A"):
        found.append("linear constraints (mpc.A, l, u)")
    if _holds(fields, "N"):
        found.append("user costs (mpc.N, Cw)")
    if any(_holds(fields.get("user_constraints"), kind) for kind in ("nle", "nli")):
        found.append("nonlinear constraints (mpc.user_constraints)")
    for stage, function in _callbacks(fields):
        if known := _CALLBACK_OF_TOGGLE.fullmatch(function):
            toggled.add(known[1])
        elif stage in _POWER_FLOW_STAGES:
            raise InputError(
                f"{name}: runpf would call {function} (mpc.userfcn.{stage}), which may change the "
                "network, and matbridge runs no callbacks. Write its changes into the tables."
            )
        else:
            found.append(f"the callback {function} (mpc.userfcn.{stage})")
    if "dcline" in toggled and _has_dc_line_in_service(fields):
        raise InputError(
            f"{name}: toggle_dcline turns on a DC line (mpc.dcline), and matbridge has no model of "
            "one. Replace each by a generator at either end, with -PF and PT as their Pg."
        )
    for toggle, (table, what) in _TOGGLES.items():
        if toggle in toggled - {"dcline"}:
            found.append(f"{what} (mpc.{table}, toggle_{toggle})")
        elif toggle not in toggled and _holds(fields, table):
            notice(
                f"{name}: the {table} table is ignored, as MATPOWER ignores it unless the case "
                f"calls toggle_{toggle}."
            )
    if _holds(fields, "bus3p"):
        notice(f"{name}: the three-phase tables are ignored, as runpf and runopf ignore them.")
    return tuple(found)


def _holds(struct: Any, key: str) -> bool:
    value: Any = struct.get(key) if isinstance(struct, Mapping) else None
    if hasattr(value, "shape"):
        return 0 not in np.shape(value)
    return value is not None and (not hasattr(value, "__len__") or len(value) > 0)


def _callbacks(fields: Fields) -> Iterator[tuple[str, str]]:
    """The stage and name of those that can change an answer."""
    stages = fields.get("userfcn")
    for stage in (*_POWER_FLOW_STAGES, "formulation"):
        if _holds(stages, stage):
            assert isinstance(stages, Mapping)
            entries = stages[stage]
            for entry in entries if isinstance(entries, list | tuple | np.ndarray) else [entries]:
                yield stage, _function_name(entry.get("fcn") if isinstance(entry, Mapping) else "")


def _function_name(function: Any) -> str:
    """Of text, a Python function, or a MATLAB handle as SciPy reads it."""
    if isinstance(function, np.ndarray) and function.size == 1:
        function = getattr(getattr(function.item(), "function_handle", None), "function", "")
    name = function if isinstance(function, str) else getattr(function, "__name__", "")
    return name.removeprefix("@")[:80] or "a function"


def _has_dc_line_in_service(fields: Fields) -> bool:
    try:
        lines = np.array(fields["dcline"], dtype=float, ndmin=2)
        return bool(lines.size) and bool((lines[:, _DCLINE_STATUS] > 0).any())
    except (LookupError, TypeError, ValueError):
        return True


def _refuse_zip_loads(fields: Fields, name: str) -> None:
    shares = fields.get("sys_wide_zip_loads")
    for key in ("pw", "qw"):
        if _holds(shares, key):
            assert isinstance(shares, Mapping)
            if np.ravel(np.array(shares[key], dtype=object)).tolist() != [1, 0, 0]:
                raise InputError(
                    f"{name}: mpc.sys_wide_zip_loads makes the loads depend on voltage, and "
                    "matbridge's are constant. Remove it; a constant impedance can go in Gs and Bs."
                )


def _refuse_internal_numbering(fields: Fields, name: str) -> None:
    order = fields.get("order")
    if isinstance(order, Mapping) and str(order.get("state")) == "i":
        external = np.ravel(order["bus"]["i2e"]).tolist() if _holds(order.get("bus"), "i2e") else []
        if external != list(range(1, len(external) + 1)):
            raise InputError(
                f"{name}: its buses are renumbered by ext2int (mpc.order), and runpf would report "
                "them under other numbers. Apply int2ext to it first."
            )
