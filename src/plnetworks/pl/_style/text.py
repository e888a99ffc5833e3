"""Type, whose sizes follow `rcParams["font.size"]`. Lengths are in points."""

import textwrap
import warnings
from functools import lru_cache, partial
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

#: The fewest letters that a line is broken to.
SHORTEST_LINE = 12
#: Keeps matplotlib from reading `$` or `_` in a name as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def large() -> float:
    """The size of titles."""
    return float(plt.rcParams["font.size"])


def _smaller(share: float) -> float:
    # Someone who sets a small font for a journal has asked for the least that can be read.
    return max(share * large(), min(large(), 6.0))


#: The sizes of what an axis shows, of most text, of crowded labels and of the most crowded.
axis_label, normal, small, tiny = (partial(_smaller, share) for share in (0.9, 0.8, 0.7, 0.6))


@lru_cache(maxsize=4096)
def _measured(line: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(line, font, False)[0]


def width_of(text: str, size: float) -> float:
    """The width in points of the longest line of a text, in type of this size."""
    font = FontProperties(size=size)
    with warnings.catch_warnings():
        # A glyph that the font lacks is reported when the text is drawn.
        warnings.simplefilter("ignore", UserWarning)
        return max(_measured(line, font) for line in text.split("\n"))


def wrapped(text: str, size: float, width: float, most: int | None = None) -> str:
    """A text broken into lines of at most `width` points: between words if it can be, and else within them.

    Beyond the `most` lines, it is cut short.
    """
    lines = []
    for line in text.split("\n"):
        parts, letters = [line], len(line)
        while letters > SHORTEST_LINE and (longest := width_of("\n".join(parts), size)) > width:
            letters = max(min(letters - 1, int(max(map(len, parts)) * width / longest) + 2), SHORTEST_LINE)
            parts = textwrap.wrap(line, letters, break_on_hyphens=False) or [""]
        lines += parts
    return "\n".join(lines[:most]) + "…" * (len(lines[:most]) < len(lines))
