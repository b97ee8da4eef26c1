"""A store's own scenario, to run again or to print."""

from typing import Any

from ..definition.scenario import Scenario, stored_document
from ..definition.stored import reading_record
from ..errors import ScenarioError
from ..inputs import documents
from ..inputs.toml import format_toml, toml_line
from ..storage.chunks import Store
from ..storage.locations import Location
from . import provenance


def rerun_scenario(original: Location, target: Location | None) -> Scenario:
    """Return a store's scenario, for a run that will write to `target`."""
    scenario = Scenario.load(stored_document(store := Store(original)))
    if target and original.lies_with(target):
        raise ScenarioError(
            f"the output {target.name} would change {original.name}, whose scenario is to be run again; choose "
            "another output. To resume a store, run the scenario that `sweep info STORE --scenario` prints"
        )
    with reading_record(store):
        caution = "results may differ within their errors, or where a fault has been mended"
        provenance.tell_of_other_releases(store, caution)
    return scenario


def scenario_text(location: Location) -> str:
    """Write a store's scenario as TOML. Options at their defaults are comments, since some may not be given."""
    document = documents.canonical(stored_document(Store(location)))
    resolved = Scenario.load(document).options
    given: Any = document.pop("options")
    defaults = [f"# {toml_line(name, value)}\n" for name, value in resolved.items() if name not in given]
    text = format_toml(document | {"options": given}) + "".join(["# At their defaults:\n"] * bool(defaults) + defaults)
    if len(text.encode()) > documents.MAX_SCENARIO_BYTES:
        raise ScenarioError(
            f"the scenario of {location.name} is past the limit of {documents.MAX_SCENARIO_BYTES // 2**20} MiB for a "
            "file; run it with `sweep run STORE -o NEW`, or write its points to a table with `sweep export`"
        )
    return text
