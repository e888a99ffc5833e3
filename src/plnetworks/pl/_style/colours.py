"""The colours and markers that mean the same in every plot."""

from collections.abc import Hashable, Iterable
from typing import Any

from matplotlib.lines import Line2D

from .._palette import N_SAFE, colour_of
from .legends import Entry

# Okabe and Ito's vermilion and blue, which stay apart in common colour blindness.
POSITIVE, NEGATIVE, GREY, INK = "#D55E00", "#0072B2", "#BBBBBB", "#222222"
#: The direction of a difference. It has colours of its own, so that it is not taken for a sign.
HIGHER, LOWER = "#B0179B", "#1B7837"
_MARKERS = "osD"


def style_of(number: int) -> dict[str, Any]:
    """The colour and marker of the n-th category. The marker helps where colour-blind readers run out of colours."""
    return {"color": colour_of(number), "marker": _MARKERS[number // N_SAFE % len(_MARKERS)]}


def pool_styles(pools: Iterable[Hashable]) -> tuple[dict[Hashable, dict[str, Any]], list[Entry]]:
    """A line style for each pool, and the legend's rows. With too many to tell apart, all look alike."""
    names = list(dict.fromkeys(pools))
    if len(names) > N_SAFE:
        look = {"color": colour_of(0), "linewidth": 0.6, "alpha": 0.4}
        return dict.fromkeys(names, look), [(Line2D([], [], **look), f"each of {len(names):,} pools")]  # type: ignore[arg-type]
    looks = {name: {"color": colour_of(number), "linewidth": 1.3} for number, name in enumerate(names)}
    entries: list[Entry] = [(Line2D([], [], **look), str(name)) for name, look in looks.items()]  # type: ignore[arg-type]
    return looks, entries if len(names) > 1 else []
