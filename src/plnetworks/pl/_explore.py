import os
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from .. import _log
from .._store.fit import KEY
from ..get._catalogue import fit_and_tests
from ..get._where import Where
from ._checks import plot
from ._explorer.contents import Choice, contents
from ._explorer.findings import stored_tests


@plot
def explore(
    adata: AnnData,
    condition: str | None = None,
    *,
    where: Where | None = None,
    path: str | os.PathLike[str] | None = None,
    genes: Iterable[str] | None = None,
    tests: str | Sequence[str] | None = None,
    fdr: float = 0.05,
    min_probability: float = 0.5,
    max_edges: int = 10_000,
    gene_symbols: str | None = None,
    rng: int | np.random.Generator | None = 0,
    key: str = KEY,
) -> Any:
    """Explore the networks by searching and clicking, in a notebook or in one HTML file that works offline.

    The page opens on what was found, contrast by contrast: the modules, genes and pairs that differ in the stored
    tests, and the rewired genes. Each is one click from its values in every group. It also steps through the groups and
    conditions on one layout, and shows a gene's neighbours. It holds no cells. It needs the extra `explore`.

    Parameters
    ----------
    {adata}
    condition
        A column of `adata.obs` with one value for each group. The page lists the groups by it, and has a network for
        each of its levels. By default, the condition of the first test, if there is one.
    where
        Show only some groups' networks, as in `{"cell_type": "B cells"}`. A test keeps the groups that it had.
        After a fit `along` a number, a value of that is where the page's slider starts.
    path
        The HTML file to write. By default, the page is returned for a notebook to show.
    genes
        Keep only these genes.
    tests
        The tests to show, by their `key_added`, or by that of the fit if they had none. By default all, with `[]` none.
    fdr
        A finding has an adjusted p-value of at most this.
    min_probability
        The least probability of an edge in a group. The page's slider starts there.
    max_edges
        The most pairs of genes that the page holds. Of more, it keeps the strongest, and says so. It keeps fewer where
        hundreds of groups would take the file past 15 MB, or where they would join more than 2,000 genes.
    {shown_symbols}
    rng
        A seed or a generator for the layout.
    {key}

    Returns
    -------
    None if `path` is given. Otherwise the page, which a notebook shows if it is the last line of a cell.

    Examples
    --------
    {example}
    >>> pl.pl.explore(adata, path="networks.html")  # doctest: +SKIP
    """
    if find_spec("bokeh") is None:
        raise ImportError("pl.explore needs Bokeh, which is the extra `explore`. Run: pip install bokeh")
    from ._explorer.page import Page

    if isinstance(condition, str | os.PathLike) and str(condition).endswith(".html") and condition not in adata.obs:
        raise TypeError(f"The second argument is the condition. To write a file, pass path={str(condition)!r}.")
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"path must end in .html, so that a browser opens it, and {str(path)!r} does not.")
    fit = fit_and_tests(adata, key)[0]
    if fit != key:
        raise ValueError(f"{key!r} is a test, and key names the fit. Pass tests={key!r} and key={fit!r}.")
    tested = stored_tests(adata, key, tests, fdr)
    held = contents(
        adata, Choice(key, condition, where or {}, gene_symbols, min_probability, max_edges, fdr), genes, tested, rng
    )
    if held["notes"]:
        _log.warn(" ".join(held["notes"]) + " To hold others, pass fewer genes or tests, or a larger max_edges.")
    page = Page(held)
    if path is None:
        return page
    Path(path).expanduser().write_text(page.html, encoding="utf-8")
    return None
