"""One HTML page that needs nothing else: Bokeh's JavaScript, an empty figure, the contents and our own scripts."""

import html
import json
import zlib
from importlib.resources import files
from string import Template
from typing import Any

from bokeh.core.properties import value
from bokeh.embed import json_item
from bokeh.models import DataRange1d, PanTool, ResetTool, WheelZoomTool
from bokeh.plotting import figure
from bokeh.resources import Resources

from .. import _style as style

_SCRIPTS = (
    "networks",
    "records",
    "words",
    "tables",
    "findings",
    "details",
    "picture",
    "search",
    "files",
    "views",
    "controls",
)


class Page:
    """The explorer, which a notebook shows as the result of a cell."""

    def __init__(self, contents: dict[str, Any]) -> None:
        folder = files(__package__)
        # The browser's Back restores a view only if the file has not been written anew since.
        contents = contents | {"stamp": zlib.crc32(_inert(contents).encode())}
        self.html = Template((folder / "page.html").read_text("utf-8")).substitute(
            style=(folder / "page.css").read_text("utf-8"),
            bokeh=Resources(mode="inline", components=["bokeh"], log_level="warn").render_js(),
            contents=_inert(contents),
            figure=_inert(json_item(_empty_figure())),
            script="\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        )

    def _repr_html_(self) -> str:
        # In a frame, the page shares no names or styles with the notebook, or with another explorer in it.
        look = "width: 100%; height: 720px; border: 1px solid #ddd"
        return f'<iframe title="Gene networks" style="{look}" srcdoc="{html.escape(self.html)}"></iframe>'

    def __repr__(self) -> str:
        return '<The explorer shows in a trusted notebook. Elsewhere, write it to a file with path="networks.html".>'


def _inert(value: Any) -> str:
    """JSON that cannot end the script element it stands in."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _empty_figure() -> Any:
    """The layers that picture.js fills, each known by its name."""
    zoom = WheelZoomTool(zoom_on_axis=False, maintain_focus=False)
    plot: Any = figure(  # type: ignore[call-arg]
        name="network",
        tools=[PanTool(), zoom, ResetTool()],
        active_scroll=zoom,
        toolbar_location="below",
        x_axis_type=None,
        y_axis_type=None,
        match_aspect=True,
        sizing_mode="stretch_both",
        outline_line_color=None,
        lod_threshold=None,
    )
    plot.toolbar.logo = None

    def layer(name: str, columns: str) -> dict[str, Any]:
        return {"name": name, "source": {column: [] for column in columns.split()}}

    # The view fits the two unseen corners of this layer.
    frame = plot.scatter([0, 1], [0, 1], size=0, alpha=0, name="frame")
    plot.scatter("x", "y", size=5, color="#E4E4E4", line_color=None, **layer("absent", "x y"))
    line = {"line_color": "colour", "line_width": "width", "line_alpha": "alpha"}
    for name, dash in (("chosen", "solid"), ("edges", "solid"), ("unlinked", "dashed")):
        plot.segment("x0", "y0", "x1", "y1", line_dash=dash, **line, **layer(name, "x0 y0 x1 y1 colour width alpha"))
    plot.scatter("x", "y", size="size", fill_color="colour", line_color="white", **layer("genes", "x y size colour"))
    ring = {"size": "size", "fill_color": None, "line_color": "colour", "line_width": 1.6}
    plot.scatter("x", "y", **ring, **layer("rings", "x y size colour"))
    plot.text(
        "x",
        "y",
        "text",
        x_offset="right",
        y_offset="down",
        anchor="center",
        text_font=value("Helvetica, Arial, sans-serif"),
        text_font_size="size",
        text_color=style.INK,
        background_fill_color="white",
        background_fill_alpha=0.7,
        border_radius=3,
        **layer("labels", "x y text size right down"),
    )
    margin: dict[str, Any] = {"renderers": [frame], "range_padding": 1.5, "range_padding_units": "absolute"}
    plot.x_range, plot.y_range = DataRange1d(**margin), DataRange1d(**margin)
    return plot
