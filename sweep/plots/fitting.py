"""Text that is wrapped, shortened or shrunk until it fits the room that it has. Lengths are in pixels."""

import math
import re
from collections.abc import Sequence

from matplotlib.text import Text

SMALLEST_READABLE = 5.5  # points; text goes below it only when nothing else helps
SHRINKING = 0.92  # of a font's size, at each step
_WORD = re.compile(r"(?:\\\$|\$(?:\\\$|[^$])+\$|[^ ])+")  # mathematics may hold spaces, and is never broken


def sizes_from(size: float, least: float = 1.0) -> list[float]:
    """List font sizes, falling from `size` to `least`."""
    steps = max(math.floor(math.log(least / size, SHRINKING)), 0)
    return [size * SHRINKING**step for step in range(steps + 1)]


def printed_length(text: str) -> int:
    return len(re.sub(r"\\[a-z]+", "x", text).replace("$", ""))


def packed(parts: Sequence[str], separator: str, characters: int) -> list[str]:
    """Join the parts into lines of about so many printed characters."""
    lines: list[str] = []
    for part in parts:
        if lines and printed_length(longer := lines[-1] + separator + part) <= characters:
            lines[-1] = longer
        else:
            lines.append(part)
    return lines


def wrapped(label: str, characters: int) -> str:
    """Break a label into lines of about so many printed characters."""
    return "\n".join(packed(_WORD.findall(label), " ", characters))


def abbreviated(label: str) -> str:
    """Reduce a label to its symbol and its unit, if it has a symbol."""
    found = re.search(r"(?<![\\(])\$[^$]+\$", label)
    if not found or re.search(r"error|period of|derivative", label[: found.start()]):  # the symbol is something else's
        return label
    unit = re.search(r" \([^()]+\)$", label[found.end() :])
    return found[0] + (unit[0] if unit else "")


class FittedText:
    """A Matplotlib text with its wordings, the best first. It is left alone once the caller has changed it."""

    def __init__(self, text: Text, wordings: Sequence[str] = (), max_lines: int = 1) -> None:
        self.text, self.wordings, self.max_lines = text, list(dict.fromkeys(wordings)) or [text.get_text()], max_lines
        self._full_size = float(text.get_fontsize())
        self._as_left = text.get_text(), text.get_fontsize()
        self._room: tuple[float, ...] = ()
        self._widths: dict[str, float] = {}  # of words, in units of the font's size

    @property
    def is_ours(self) -> bool:
        is_shown = self.text.figure is not None and self.text.get_visible()
        return is_shown and (self.text.get_text(), self.text.get_fontsize()) == self._as_left

    @property
    def _pixels_per_point(self) -> float:
        assert self.text.figure is not None
        return self.text.figure.dpi / 72

    def _length_and_depth(self) -> tuple[float, float]:
        box = self.text.get_window_extent()
        return (box.height, box.width) if self.text.get_rotation() == 90 else (box.width, box.height)

    def _width(self, word: str) -> float:
        if word not in self._widths:
            self.text.set(text=word, fontsize=self._full_size)
            self._widths[word] = self._length_and_depth()[0] / self._full_size / self._pixels_per_point
        return self._widths[word]

    def _wrapped(self, wording: str, size: float, length: float) -> list[str]:
        room, space = length / size / self._pixels_per_point, 0.33
        lines: list[str] = []
        for paragraph in wording.split("\n"):
            used = math.inf
            for word in _WORD.findall(paragraph):
                used += space + self._width(word)
                if used > room:
                    lines, used = [*lines, word], self._width(word)
                else:
                    lines[-1] += f" {word}"
        return lines

    def _fits(self, lines: list[str], size: float, length: float, depth: float) -> bool:
        self.text.set(text="\n".join(lines), fontsize=size)
        taken = self._length_and_depth()
        return taken[0] <= length and taken[1] <= depth

    def fit(self, length: float, depth: float = math.inf) -> None:
        """Choose the best wording that fits with little shrinking. Failing that, shrink the last as far as it takes."""
        room = round(length), round(min(depth, 1e9)), self._pixels_per_point
        if not self.is_ours or room == self._room or not self.text.get_text():
            return
        slightly = sizes_from(self._full_size, max(0.8 * self._full_size, SMALLEST_READABLE))
        trials = [(wording, size, self.max_lines) for wording in self.wordings for size in slightly]
        for wording, size, most in [*trials, *((self.wordings[-1], size, 99) for size in sizes_from(slightly[-1]))]:
            lines = self._wrapped(wording, size, length)
            if len(lines) <= max(most, wording.count("\n") + 1) and self._fits(lines, size, length, depth):
                break
        self._room, self._as_left = room, (self.text.get_text(), self.text.get_fontsize())
