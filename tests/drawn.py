"""What a figure shows, measured on its canvas."""

from itertools import combinations

from matplotlib.text import Text


def shown_texts(figure):
    """Every text that reaches the canvas in a drawing, with its box in pixels."""
    seen, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            seen[id(text)] = (text, Text.get_window_extent(text, renderer))

    Text.draw = record
    try:
        figure.canvas.draw()
    finally:
        Text.draw = draw
    return list(seen.values())


def words(ax):
    """The texts of a figure, after checking that none overlaps another or leaves the page."""
    texts, page = shown_texts(ax.figure), ax.figure.bbox.padded(0.5)
    clipped = [text for text, box in texts if not (page.contains(*box.min) and page.contains(*box.max))]
    assert not clipped, clipped
    boxes = [(text.get_text(), *box.padded(-0.3).extents) for text, box in texts]
    pairs = combinations(boxes, 2)
    hits = [(a[0], b[0]) for a, b in pairs if a[1] < b[3] and b[1] < a[3] and a[2] < b[4] and b[2] < a[4]]
    assert not hits, hits
    return [text.get_text() for text, _ in texts]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
