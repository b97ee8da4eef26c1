"""The keywords and values of orbit mean-elements messages, from KVN, XML, JSON or CSV."""

import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from ...errors import ScenarioError, shown

ELEMENTS = ("MEAN_MOTION", "SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "ARG_OF_PERICENTER")
IDENTITY = ("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "EPOCH")
CONVENTIONS = ("CENTER_NAME", "GM", "REF_FRAME", "MEAN_ELEMENT_THEORY", "EPHEMERIS_TYPE")
KEYWORDS = frozenset(ELEMENTS + IDENTITY + CONVENTIONS)

_KVN_LINE = re.compile(r"^[ \t]*(\w+)[ \t]*=(.*)$", re.MULTILINE)
_KVN_VERSION = re.compile(r"CCSDS_\w+_VERS")


@dataclass
class Record:
    """One message's values as text, with any unit in brackets. `fault` says why they cannot be trusted."""

    values: dict[str, str] = field(default_factory=dict)
    fault: str | None = None

    def add(self, key: str, value: str) -> None:
        key, value = _keyword(key), value.strip()
        if key not in KEYWORDS or not value:
            return
        first = self.values.setdefault(key, value)
        if first != value:
            self.fault = f"gives {key} twice, as {shown(first)} and {shown(value)}; keep one"


def _keyword(key: str) -> str:
    return "_".join(key.upper().split())


def _from_kvn(text: str) -> Iterator[Record]:
    record, is_omm = Record(), True
    seen: list[str] = []
    for key, value in _KVN_LINE.findall(text):
        key = _keyword(key)
        is_version = bool(_KVN_VERSION.fullmatch(key))
        if not is_version and key not in KEYWORDS:
            continue
        # Where the header is left out, a second message shows only by starting over.
        if is_version or (key in seen and key in (seen[0], "OBJECT_NAME")):
            if is_omm:
                yield record
            record, seen = Record(), []
        if is_version:
            is_omm = key == "CCSDS_OMM_VERS"  # an OPM has the same keywords, for osculating elements
        elif key not in seen:
            seen.append(key)
        record.add(key, value)
    if is_omm:
        yield record


def _local_name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _from_xml(text: str) -> Iterator[Record]:
    for _, segment in ElementTree.iterparse(io.StringIO(text)):
        if _local_name(segment) != "segment":
            continue
        if any(_local_name(element) == "meanElements" for element in segment.iter()):
            record = Record()
            for element in segment.iter():
                value, unit = (element.text or "").strip(), element.get("units")
                record.add(_local_name(element), f"{value} [{unit}]" if value and unit else value)
            yield record
        segment.clear()


def _json_records(node: object) -> Iterator[Record]:
    """Yield the messages in parsed JSON. Objects arrive as tuples of pairs, so that a repeated key is seen."""
    if isinstance(node, list):
        for item in node:
            yield from _json_records(item)
    elif isinstance(node, tuple):
        record = Record()
        for key, value in node:
            record.add(key, "" if value is None else str(value))
        # A web service may wrap its list, as `data`, beside facts about the request.
        yield from [record] if record.values else _json_records(dict(node).get("data"))


def _from_json(text: str) -> Iterator[Record]:
    decoder, gap = json.JSONDecoder(object_pairs_hook=tuple, parse_float=str, parse_int=str), re.compile(r"\s*")
    place = 0
    while place < len(text):  # there may be a document to a line
        document, place = decoder.raw_decode(text, place)
        yield from _json_records(document)
        if blank := gap.match(text, place):
            place = blank.end()


def _from_csv(text: str) -> Iterator[Record]:
    pattern = rf"(?:^|[,;\t|])[ \"]*(?:{'|'.join(ELEMENTS)})[ \"]*([,;\t|])"
    heading = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
    if not heading:
        return
    from_header = text[text.rfind("\n", 0, heading.start(1)) + 1 :]
    rows = csv.reader(io.StringIO(from_header), delimiter=heading[1], skipinitialspace=True)
    header = [_keyword(cell) for cell in next(rows)]
    for cells in rows:
        if [_keyword(cell) for cell in cells] == header:
            continue
        record = Record()
        for key, value in zip(header, cells, strict=False):
            record.add(key, value)
        shifted = any(cell.strip() for cell in cells[len(header) :])
        cut_short = 0 < len(cells) < len(header) and header[len(cells) - 1] in ELEMENTS
        if shifted or cut_short:
            record.fault = (
                f"has {len(cells)} values under {len(header)} headings; "
                "give one to a heading, with quotation marks round any that holds a comma"
            )
        yield record


def records(text: str, where: str) -> list[Record]:
    text = text.strip()
    if text.startswith("<"):
        form, reader = "XML", _from_xml
    elif text.startswith(("[", "{")):
        form, reader = "JSON", _from_json
    elif any(_keyword(line[1]) in KEYWORDS for line in _KVN_LINE.finditer(text)):
        form, reader = "KVN", _from_kvn
    else:
        form, reader = "CSV", _from_csv
    try:
        return [record for record in reader(text) if record.values]
    except (ValueError, RecursionError, ElementTree.ParseError, csv.Error) as error:
        raise ScenarioError(f"{where} is not valid {form}: {error}; mend it, or download it again") from None
