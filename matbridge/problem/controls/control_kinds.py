"""The kinds of control, by the `kind` of their YAML entry."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny
from pydantic.json_schema import models_json_schema

from matbridge.errors import suggest
from matbridge.files.models import key_error
from matbridge.problem.controls import pg, qc, qg, storage, tap, vg
from matbridge.problem.controls.control import ControlSpec
from matbridge.problem.controls.placed import cap, dg, open_branches, svc, tcps, tcsc

CONTROL_KINDS: dict[str, type[ControlSpec]] = {
    "pg": pg.ActivePower,
    "qg": qg.ReactivePower,
    "vg": vg.VoltageSetpoint,
    "qc": qc.Compensator,
    "tap": tap.Tap,
    "dg": dg.DistributedGenerators,
    "cap": cap.Capacitors,
    "open": open_branches.OpenBranches,
    "svc": svc.StaticVarCompensators,
    "tcsc": tcsc.SeriesCompensators,
    "tcps": tcps.PhaseShifters,
    "storage": storage.Storage,
}


def keys_of_kind(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    if "kind" not in entry:
        for key in entry:
            if suggest(key, ["kind"]).startswith("Did"):
                raise key_error(key, "unknown key. Did you mean 'kind'?")
        raise key_error("kind", "this key is missing. Add it.")
    kind = str(entry["kind"]).strip().lower()
    if kind not in CONTROL_KINDS:
        raise key_error("kind", f"{kind!r} is not known. {suggest(kind, CONTROL_KINDS)}")
    return CONTROL_KINDS[kind].model_validate(entry | {"kind": kind})


ControlEntry = Annotated[SerializeAsAny[ControlSpec], BeforeValidator(keys_of_kind)]


def control_schemas() -> dict[str, Any]:
    """JSON Schema definitions, of which ControlSpec is an entry of any kind."""
    parts = models_json_schema([(kind, "validation") for kind in CONTROL_KINDS.values()])[1][
        "$defs"
    ]
    for name, kind in CONTROL_KINDS.items():
        parts[kind.__name__]["properties"]["kind"] = {"const": name}
    any_kind = [{"$ref": f"#/$defs/{kind.__name__}"} for kind in CONTROL_KINDS.values()]
    return dict(parts, ControlSpec={"anyOf": any_kind})
