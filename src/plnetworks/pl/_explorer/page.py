"""One HTML page that needs nothing else: Bokeh's JavaScript, the contents and our own scripts."""

import html
import json
import zlib
from importlib.resources import files
from string import Template
from typing import Any

from bokeh.resources import Resources


class Page:
    """The explorer, which a notebook shows as the result of a cell."""

    def __init__(self, contents: dict[str, Any]) -> None:
        folder = files(__package__)
        # page.html names the scripts in the order in which they run.
        parts = {path.name[:-3]: path.read_text("utf-8") for path in folder.iterdir() if path.name.endswith(".js")}
        # The browser's Back restores a view only if the file has not been written anew since.
        contents = contents | {"stamp": zlib.crc32(_inert(contents).encode())}
        self.html = Template((folder / "page.html").read_text("utf-8")).substitute(
            style=(folder / "page.css").read_text("utf-8"),
            bokeh=Resources(mode="inline", components=["bokeh", "bokeh-api"], log_level="warn").render_js(),
            contents=_inert(contents),
            **parts,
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
