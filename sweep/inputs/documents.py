"""Finding a scenario's document, and changing single keys of it."""

import os
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.physics.registry import catalogue

from ..errors import ScenarioError, log, shown, unknown
from ..spacecraft import physical
from . import names, records
from .orbits.elements import FILE_KEYS
from .quantities import is_quantity
from .text import decode, read_bytes
from .toml import parse_toml

MAX_SCENARIO_BYTES = 16 * 2**20
KEYS = ("analysis", "model", "title", "options", "outputs", *records.SECTIONS_OF_VALUES, "locate", "plot")


class ScenarioFile(NamedTuple):
    document: dict[str, object]
    folder: Path  # to which the file names in it are relative


def bundled() -> dict[str, Path]:
    folder = Path(str(resources.files("sweep.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def canonical(document: Mapping[str, object]) -> dict[str, object]:
    """Put a document's keys under their declared names. A store's record becomes the scenario that it records."""
    if records.is_record(document):
        document = records.as_document(document)
    for key in document:
        if names.match(key, KEYS) is None and (section := _section_of(str(key))):
            raise ScenarioError(f"unknown key {shown(key)} at the top of the scenario; move it under [{section}]")
    return names.rekey("key", document, KEYS)


def _texts(value: object) -> Iterator[str]:
    """Yield every key and string in a document."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _texts(item)


def _read_file(path: Path) -> dict[str, object]:
    text, guessed = decode(read_bytes(path, MAX_SCENARIO_BYTES), path.name)
    if records.is_json(text):
        return records.parse_json(text, path.name)
    if not guessed:
        return parse_toml(text, path.name)
    document = parse_toml(text, f"{path.name} (read as {guessed}, since it is not saved as UTF-8)")
    for string in _texts(document):
        # A unit or a Greek name that makes sense bears the guess out.
        if not (string.isascii() or is_quantity(string) or names.match(string, catalogue())):
            log.warning(
                f"{path.name} is not UTF-8, so its text was read as {guessed}; "
                f"if {shown(string)} looks wrong, save the file as UTF-8"
            )
            break
    return document


def is_text(source: object) -> bool:
    """Tell whether a scenario is given as JSON text, and not by a name."""
    return isinstance(source, str) and records.is_json(source) and not os.path.isfile(source)


def is_store(source: object) -> bool:
    """Tell whether a scenario is given as a store's folder or URL. A bundled name wins over a folder of that name."""
    if not isinstance(source, str | os.PathLike) or is_text(source):
        return False
    text = os.fspath(source)
    if names.match(text.removesuffix(".toml"), bundled()):
        return False
    return text.startswith(("s3://", "file://")) or os.path.isdir(os.path.expanduser(text))


def find(source: object) -> ScenarioFile:
    """Read the document of a dict, a path, a bundled name or JSON text. A file wins over the last two."""
    if isinstance(source, Mapping):
        return ScenarioFile(canonical(source), Path())
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"the scenario {shown(source)} must be a path, a bundled name or a dict")
    if is_text(source):
        return ScenarioFile(canonical(records.parse_json(str(source), "the scenario")), Path())
    path = Path(source).expanduser()
    if not os.path.isfile(path):
        name = names.match(str(source).removesuffix(".toml"), bundled())
        if name is None:
            raise unknown("scenario: there is no such file, nor a bundled scenario", str(source), bundled())
        path = bundled()[name]
    return ScenarioFile(canonical(_read_file(path)), path.parent)


def _section_of(name: str) -> str | None:
    options = [option.name for analysis in ANALYSES.values() for option in analysis.options]
    sections = {"parameters": list(catalogue()), "options": options}
    sections |= {section: [parameter.name for parameter in declared] for section, declared in physical.SECTIONS.items()}
    sections["orbit"] += FILE_KEYS
    return next((section for section, known in sections.items() if names.match(name, known)), None)


def overridden(document: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, object]:
    """Replace values in a document by name.

    A name goes where the document already has it, or else where it belongs. The form `section.name` says where.
    """
    document = dict(document)
    for key, value in overrides.items():
        section, _, name = key.strip().rpartition(".")
        if not section and (top := names.match(name, KEYS)):
            document[top] = value
            continue
        tables = {title: table for title, table in document.items() if isinstance(table, Mapping) and title != "plot"}
        holders = [title for title, table in tables.items() if any(_same(name, other) for other in table)]
        if section and names.match(section, KEYS) is None:
            raise ScenarioError(f"cannot set {shown(key)}; set the whole value, as in e={{start=0,stop=0.1,num=11}}")
        if section:
            section = names.choose("section", section, KEYS)
        elif holders:
            section = holders[0]
            if _same(name, "tolerance") and _same(section, "locate"):
                log.warning("`tolerance` is taken as that of [locate]; for the analysis's own, set `options.tolerance`")
        else:
            section = _section_of(name) or "parameters"
        table = dict(names.table(document.get(section, {}), section))
        document[section] = table | {next((other for other in table if _same(name, other)), name): value}
    return document


def _same(first: str, second: object) -> bool:
    return bool(names.match(first, [str(second)]) or names.match(second, [first]))


def parse_setting(setting: str) -> tuple[str, object]:
    """Read NAME=VALUE, where the value is TOML, a bare word or a quantity."""
    name, equals, text = setting.partition("=")
    if not (equals and name.strip() and text.strip()):
        raise ScenarioError(f"{shown(setting)} must have the form NAME=VALUE, as in e=0.05")
    try:
        return name.strip(), parse_toml(f"value = {text}", name)["value"]
    except ScenarioError:
        if text.strip()[0] in "[{":
            raise
        return name.strip(), text.strip()
