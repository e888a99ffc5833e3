"""The look that all plots share."""

# ruff: noqa: F401
from .colours import GREY, HIGHER, INK, LOWER, NEGATIVE, POSITIVE, pool_styles, style_of
from .legends import Entry, Place, check_legend, colour_bar, dot, legend
from .room import (
    MOST_BESIDE,
    beside,
    cell,
    checked,
    frame,
    is_ours,
    line,
    make_room,
    message,
    new_figure,
    no_edges,
    one_axes,
    size_of,
    title,
)
from .text import LITERAL, axis_label, large, normal, small, tiny, width_of, wrapped
