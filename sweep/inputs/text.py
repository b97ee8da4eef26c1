"""Turning a file's bytes into text. All decoding happens here.

The encoding comes from a fixed rule, and not from a statistical detector such as charset-normalizer. These files are
mostly digits, with too few letters for statistics, and a rule gives every installation the same reading of a file.
"""

import codecs
import re
from pathlib import Path

from ..errors import ScenarioError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GREEK_NAME = re.compile(rb"(?m)(^|[,;\t\"\r]) *[\xe3\xed\xf8]0? *($|[,;=\t\"\r])")  # γ, ν or ψ in Windows-1253
_DASHES, _SPACES, _UNSEEN = "−–‐‑﹣－", "\u00a0\u2009\u202f\u3000", "\u200b\ufeff"
_LOOKALIKES = str.maketrans(dict.fromkeys(_DASHES, "-") | dict.fromkeys(_SPACES, " ") | dict.fromkeys(_UNSEEN, ""))


def plain(text: str) -> str:
    """Replace typographic minus signs and spaces by their plain forms."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def read_bytes(path: Path, limit: int, if_too_large: str = "use axes or [sample], or split it") -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise ScenarioError(
            f"cannot read {shown(str(path))}: {getattr(error, 'strerror', error)}; check the path"
        ) from None
    if len(data) > limit:
        raise ScenarioError(f"{path.name} is larger than the limit of {limit // 2**20} MB; {if_too_large}")
    return data


def _encoding(data: bytes) -> tuple[str, bool]:
    """Return the encoding of these bytes, and whether it is only a guess."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, False
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) // 4:
        return ("utf-16-le" if odd > even else "utf-16-be"), False
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return ("cp1253" if _GREEK_NAME.search(data) else "cp1252"), True
    return "utf-8", False


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text with plain line ends, and the code page if one had to be guessed."""
    encoding, guessed = (encoding, False) if encoding else _encoding(data)
    try:
        text = data.decode(encoding, "replace" if guessed else "strict")
    except LookupError:
        raise ScenarioError(f'`encoding` = {shown(encoding)} is not known; use a name such as "cp1252"') from None
    except UnicodeError as error:
        raise ScenarioError(f"{name} is not valid {encoding} ({error}); save it as UTF-8") from None
    if "\0" in text:
        raise ScenarioError(f"{name} is not a text file; save it as UTF-8 text")
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a")), encoding if guessed else None
