"""Parts of a cell's answer that have a status of their own, and so are kept when the rest of the cell fails.

An output belongs to the part whose name is in its own, as `nu_jump_up` belongs to `jump_up`.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

from ..declarations import Output
from ..status import STATUS_WORDS

OF_ANY_PART = ("error_estimate", "nearest_resonance")  # these describe whichever parts were found


def status_name(part: str) -> str:
    return f"status_{part}"


def parts_of(name: str, parts: Collection[str]) -> list[str]:
    """List the parts of which one is enough for this output to hold. An output of the whole cell has none."""
    return [part for part in parts if part in name or name in OF_ANY_PART]


def with_part_statuses(outputs: Sequence[Output], parts: Mapping[str, str]) -> list[Output]:
    """Tie each output to its part's status, and add those statuses. `parts` describes each part in words."""
    tied = [
        dataclasses.replace(output, statuses=tuple(map(status_name, parts_of(output.name, parts))) or output.statuses)
        for output in outputs
    ]
    return tied + [
        Output(status_name(part), f"status of {words}", flags=STATUS_WORDS, statuses=())
        for part, words in parts.items()
    ]
