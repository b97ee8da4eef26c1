"""Telling whether a location holds one of our stores, and which of its arrays a run wrote."""

import json
import re
from collections.abc import Collection
from typing import Any

from ..errors import ScenarioError
from ..release import SOFTWARE
from .locations import ROOT, Location

FORMAT_VERSION = 1
# xarray's to_zarr(mode="a") replaces the root's attributes. Zarr never looks at a stray file in an array's folder.
BACKUP = "status/run.json"

# The first stores did not list their variables. These are all that they can hold, so this table never grows.
_FIRST_VARIABLES = {
    "stability": "regime psi_final dpsi_final psi_max amplitude psi_range rotation_number rotation_change "
    "swing_growth error_estimate lyapunov lyapunov_whole tension_min slack phi_final dphi_final phi_max "
    "length_final v_slack impacts impact_speed_max",
    "threshold": "E_k nu_k a_k error_estimate tension_min slack",
    "jumps": "nu_jump_up nu_jump_down a_jump_up a_jump_down error_estimate tension_min tension_jump_up "
    "tension_jump_down slack",
    "response": "amplitude nu phase nu_backbone exponent stable error_estimate tension_min slack",
    "hysteresis": "amplitude_up amplitude_down bistable nu_jump_up nu_jump_down error_estimate",
    "floquet": "stable multiplier_max multiplier_real multiplier_imag trace determinant psi_periodic dpsi_periodic "
    "period error_estimate",
    "parametric": "e_critical n2_critical edges n2_lower n2_upper excited amplitude stable amplitude_upper "
    "stable_upper error_estimate",
    "equilibrium": "psi_eq phi_eq tension slack stable jacobi frequency_low frequency_high equilibria",
}
_GRADIENT = re.compile(r"d(E_k|nu_jump_up|nu_jump_down|e_critical)_d(e|gamma|A|B|n2|E)")

Document = dict[str, Any]  # parsed JSON: Zarr's metadata and users' attributes have no fixed shape


def serialised(document: Document) -> bytes:
    return json.dumps(document).encode()  # indenting would take ten times as long


def read_document(location: Location, key: str) -> Document:
    """Parse one of a store's JSON files. The result is empty if the file is missing or damaged."""
    with location.reporting("read", ScenarioError):
        data = location.read(key)
    try:
        document = json.loads(data or b"")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def array_documents(root: Document) -> dict[str, Document]:
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    return {name: member for name, member in members.items() if member.get("node_type") == "array" and "/" not in name}


def unsafe_member(group: Document) -> str | None:
    """Name an array whose decoding could run code, if there is one. Zarr's older format takes pickle as a codec."""
    for name, member in ((group.get("consolidated_metadata") or {}).get("metadata") or {}).items():
        is_pickled = "pickle" in json.dumps(member.get("codecs")).lower()
        if member.get("zarr_format") != 3 or is_pickled or unsafe_member(member):
            return name
    return None


def read_root(location: Location) -> Document | None:
    """Return the root metadata, with any attributes that were wiped, or None if the store is not one of ours."""
    root = read_document(location, ROOT)
    attributes = root.get("attributes", {})
    if not root or not isinstance(attributes, dict):
        return None
    if attributes.get("software") == SOFTWARE:
        return root
    backup = read_document(location, BACKUP)
    if backup.get("software") != SOFTWARE:
        return None
    title = attributes.get("title", backup["title"])
    return root | {"attributes": attributes | backup | {"title": title}}


def has_our_status(root: Document) -> bool:
    """Tell whether `status` is ours. That is enough to read a store whose attributes are lost, but not to write."""
    return "computed_coordinates" in array_documents(root).get("status", {}).get("attributes", {})


def likely_analysis(names: Collection[str]) -> str:
    """Name the only analysis that gives these variables, or else return an empty string."""
    tables = {analysis: set(variables.split()) for analysis, variables in _FIRST_VARIABLES.items()}
    known = set(names) & set().union(*tables.values())
    fitting = [analysis for analysis, variables in tables.items() if known <= variables]
    return fitting[0] if len(fitting) == 1 else ""


def own_variables(attributes: Document, names: Collection[str]) -> list[str]:
    """Pick those of `names` that the run computes. Attributes cannot tell, as a user's variables inherit them."""
    if "computed_variables" in attributes:
        return [name for name in names if name in attributes["computed_variables"].split()]
    record = json.loads(attributes.get("scenario", "{}"))
    analysis = attributes.get("analysis") or likely_analysis(names)
    outputs = record.get("outputs")
    if outputs is None:
        outputs = [*_FIRST_VARIABLES.get(analysis, "").split(), *filter(_GRADIENT.fullmatch, names)]
    dimensional = [f"{name}_newtons" for name in outputs]
    dimensional += [f"{name}_period" for name in outputs if name.startswith("frequency")]
    return [name for name in names if name in outputs or name in dimensional]
