"""Reading a scenario's text into its tables, and writing them back.

`tomllib` does the parsing. The text is first rewritten, outside its strings and comments, because scenarios are pasted
from papers and word processors: `γ = −0.1` is not TOML, which allows neither a bare Greek key nor a typographic minus.
Other TOML tools therefore refuse some files that this reads. The same pass limits nesting, on which `tomllib` recurses.
"""

import re
import tomllib
from collections.abc import Mapping

from ..errors import ScenarioError, shown
from .text import plain

MAX_NESTING = 8

_STRING_OR_COMMENT = re.compile(
    r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|“[^”\n]*”|\#.*)'''
)


def parse_toml(text: str, name: str) -> dict[str, object]:
    """Parse TOML in which keys may also be Greek, and minus signs and quotation marks typographic."""
    pieces, depth = _STRING_OR_COMMENT.split(text), 0
    for i, piece in enumerate(pieces):
        if i % 2:
            pieces[i] = f'"{piece[1:-1]}"' if piece.startswith("“") else piece
            continue
        for bracket in re.findall(r"[][{}]", piece):
            depth += 1 if bracket in "[{" else -1
            if depth > MAX_NESTING:
                raise ScenarioError(f"{name} nests brackets deeper than the limit of {MAX_NESTING}; flatten it")
        if re.search(rf"(\.\s*[\w-]+\s*){{{MAX_NESTING}}}", piece):
            raise ScenarioError(f"{name} nests keys deeper than the limit of {MAX_NESTING}; flatten it")
        pieces[i] = re.sub(r"\w+", lambda word: word[0] if word[0].isascii() else f'"{word[0]}"', plain(piece))
    try:
        return tomllib.loads("".join(pieces))
    except (ValueError, RecursionError) as error:
        lines = text.split("\n")
        position = re.search(r"line (\d+)", str(error))
        number = min(int(position[1]), len(lines)) if position else len(lines)
        line = lines[number - 1].strip()
        fix = 'Write `name = value`, with quotation marks round words and units, as in psi0 = "10 deg"'
        if re.search(r"\d,\d", line):
            fix = "Numbers here take a decimal point, as in 0.05"
        elif "overwrite" in str(error) or "twice" in str(error):
            fix = "Give each key once"
        raise ScenarioError(f"{name} is not valid TOML: {error}: {shown(line)}. {fix}") from None


def _escaped(character: str) -> str:
    """Escape whatever would end a string or steer a terminal. TOML has no way to write half a surrogate pair."""
    if character in '"\\':
        return f"\\{character}"
    if character.isprintable():
        return character
    code = ord(character)
    return "\ufffd" if 0xD800 <= code < 0xE000 else f"\\u{code:04x}" if code < 2**16 else f"\\U{code:08x}"


def _written(value: object) -> str:
    if isinstance(value, str):
        return f'"{"".join(map(_escaped, value))}"'
    if isinstance(value, Mapping):
        return f"{{ {', '.join(toml_line(*item) for item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return repr(value).lower()  # a float's repr reads back to the same bits


def toml_line(key: str, value: object) -> str:
    """Write `key = value`, for the plain values that JSON has."""
    return f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _written(key)} = {_written(value)}"


def format_toml(document: Mapping[str, object]) -> str:
    """Write a checked scenario's tables in their order, which is that of the axes. The standard library only reads."""
    lines = [toml_line(key, value) for key, value in document.items() if not isinstance(value, Mapping)]
    for title, table in document.items():
        if isinstance(table, Mapping):
            lines += ["", f"[{title}]", *(toml_line(*item) for item in table.items())]
    return "\n".join(lines) + "\n"
