"""Charts with a named row for each module or gene set."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from . import _style as style


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Name the rows from the top down. A name takes two lines if there is room, and is cut short beyond that."""
    pitch = style.size_of(ax)[1] / len(labels)
    size = min(style.normal(), pitch / 1.15)
    width, most = style.MOST_BESIDE * style.cell(ax)[0], 2 if pitch > 1.9 * size else 1
    texts = [style.wrapped(label, size, width, most) for label in labels]
    ax.set_yticks(range(len(texts)), texts, fontsize=size, linespacing=1, **style.LITERAL)
    ax.set_ylim(len(texts) - 0.4, -0.6)
    spec = ax.get_subplotspec()
    if spec is not None and not spec.is_first_col() and ax.figure.get_layout_engine() is None:  # type: ignore[union-attr]
        # Nothing else would keep the names off the panel to the left.
        box, widest = ax.get_position(), max(style.width_of(text, size) for text in texts)
        taken = min(widest / style.size_of(ax)[0], 0.5) * box.width
        ax.set_position((box.x0 + taken, box.y0, box.width - taken, box.height))
    style.make_room(ax)
