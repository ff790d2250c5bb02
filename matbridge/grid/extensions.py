"""The optional fields of a case, such as DC lines, user constraints and callbacks."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from matbridge.errors import InputError, notice

Fields = Mapping[str, Any]

_DCLINE_STATUS = 2
_CALLBACK_OF_TOGGLE = re.compile(r"userfcn_(dcline|iflims|reserves|softlims)_[a-z2]+")
# For each of MATPOWER's toggle_* functions, the table that it turns on and its name in messages.
_TOGGLES = {
    "dcline": ("dcline", "DC lines"),
    "iflims": ("if", "interface flow limits"),
    "reserves": ("reserves", "reserves"),
    "softlims": ("softlims", "soft limits"),
}
# runpf also calls the callbacks of these stages, and such a callback may change anything.
_POWER_FLOW_STAGES = ("ext2int", "int2ext")


def opf_extensions(fields: Fields, name: str) -> tuple[str, ...]:
    """Return the names of the extensions that change runopf's result, but not runpf's.

    An extension that changes runpf's result raises an InputError. A table that MATPOWER ignores
    gives a notice.
    """
    _refuse_zip_loads(fields, name)
    _refuse_internal_numbering(fields, name)
    found = []
    toggled = set()
    if _has_data(fields, "A"):
        found.append("linear constraints (mpc.A, l, u)")
    if _has_data(fields, "N"):
        found.append("user costs (mpc.N, Cw)")
    if any(_has_data(fields.get("user_constraints"), kind) for kind in ("nle", "nli")):
        found.append("nonlinear constraints (mpc.user_constraints)")
    for stage, function in _callbacks(fields):
        if toggle_match := _CALLBACK_OF_TOGGLE.fullmatch(function):
            toggled.add(toggle_match[1])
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
    for toggle, (table, description) in _TOGGLES.items():
        if toggle in toggled - {"dcline"}:
            found.append(f"{description} (mpc.{table}, toggle_{toggle})")
        elif toggle not in toggled and _has_data(fields, table):
            notice(
                f"{name}: the {table} table is ignored, as MATPOWER ignores it unless the case "
                f"calls toggle_{toggle}."
            )
    if _has_data(fields, "bus3p"):
        notice(f"{name}: the three-phase tables are ignored, as runpf and runopf ignore them.")
    return tuple(found)


def _has_data(struct: Any, key: str) -> bool:
    """Return whether the struct has this field, and the field is not empty."""
    value: Any = struct.get(key) if isinstance(struct, Mapping) else None
    if hasattr(value, "shape"):
        return 0 not in np.shape(value)
    return value is not None and (not hasattr(value, "__len__") or len(value) > 0)


def _callbacks(fields: Fields) -> Iterator[tuple[str, str]]:
    """Yield the stage and the function name of each callback that can change a result."""
    stages = fields.get("userfcn")
    for stage in (*_POWER_FLOW_STAGES, "formulation"):
        if _has_data(stages, stage):
            assert isinstance(stages, Mapping)
            entries = stages[stage]
            for entry in entries if isinstance(entries, list | tuple | np.ndarray) else [entries]:
                yield stage, _function_name(entry.get("fcn") if isinstance(entry, Mapping) else "")


def _function_name(function: Any) -> str:
    """Return the name in a string, a Python function, or a MATLAB handle that SciPy has read."""
    if isinstance(function, np.ndarray) and function.size == 1:
        function = getattr(getattr(function.item(), "function_handle", None), "function", "")
    name = function if isinstance(function, str) else getattr(function, "__name__", "")
    return name.removeprefix("@")[:80] or "a function"


def _has_dc_line_in_service(fields: Fields) -> bool:
    """Return whether a DC line is in service. A table that cannot be read counts as True."""
    try:
        lines = np.array(fields["dcline"], dtype=float, ndmin=2)
        return bool(lines.size) and bool((lines[:, _DCLINE_STATUS] > 0).any())
    except (LookupError, TypeError, ValueError):
        return True


def _refuse_zip_loads(fields: Fields, name: str) -> None:
    shares = fields.get("sys_wide_zip_loads")
    for key in ("pw", "qw"):
        if _has_data(shares, key):
            assert isinstance(shares, Mapping)
            if np.ravel(np.array(shares[key], dtype=object)).tolist() != [1, 0, 0]:
                raise InputError(
                    f"{name}: mpc.sys_wide_zip_loads makes the loads depend on voltage, and "
                    "matbridge's are constant. Remove it; a constant impedance can go in Gs and Bs."
                )


def _refuse_internal_numbering(fields: Fields, name: str) -> None:
    order = fields.get("order")
    if isinstance(order, Mapping) and str(order.get("state")) == "i":
        has_numbers = _has_data(order.get("bus"), "i2e")
        external = np.ravel(order["bus"]["i2e"]).tolist() if has_numbers else []
        if external != list(range(1, len(external) + 1)):
            raise InputError(
                f"{name}: its buses are renumbered by ext2int (mpc.order), and runpf would report "
                "them under other numbers. Apply int2ext to it first."
            )
