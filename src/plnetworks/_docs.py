"""The parameters that many functions share, described once.

A line of a docstring that holds only `{name}` is replaced by that entry, as in scanpy's documentation.
"""

import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_FIT = "Data on which :func:`plnetworks.tl.simultaneous_networks` has been run"

#: For each placeholder, the parameters that it stands for and their description.
PARAMETERS = {
    "adata": ("adata", f"{_FIT}."),
    "adata_with_counts": ("adata", f"{_FIT}, with the counts that it had then."),
    "groups": ("group", "A group, or a list of groups. By default, all of them."),
    "group": ("group", "The group's label. With several `groupby` columns, its tuple of labels or its name."),
    "where": (
        "where",
        'Only the groups with these values in `adata.obs`, as in `{"cell_type": "B cells", "day": [1, 2]}`.',
    ),
    "some_genes": ("genes", "Only these genes, in this order. The values are still those of the whole fit."),
    "min_probability": ("min_probability", "The least probability of an edge in a group."),
    "gene_symbols": (
        "gene_symbols",
        "A column of `adata.var` to name the genes by. Genes that share a symbol get their own name after it.",
    ),
    "shown_symbols": (
        "gene_symbols",
        "A column of `adata.var` with the names to show. Genes can then be given by those too.",
    ),
    "again": (
        "layer, size_factors, log_offsets, formula",
        "To find the fit's input again, as in :func:`differential_edges`. Usually none is needed.",
    ),
    "running": (
        "n_jobs, client, progress",
        "Threads, a Dask client and a progress bar, as in :func:`simultaneous_networks`.",
    ),
    "condition": (
        "condition",
        "A column of `adata.obs` with one value in each group, or the one that the fit was `along`, as in "
        ":func:`differential_edges`.",
    ),
    "design": (
        "where, reference, paired_by, donor, covariates, design, contrasts, replicates",
        'The groups and the design, as in :func:`differential_edges`. With `replicates="cells"`, one group a condition '
        "is enough, and the result speaks of these samples only.",
    ),
    "name_of_test": (
        "key_added",
        "A name for this test, to keep it beside others. Readers then take that name as `key`. Without one, it "
        "replaces the last test of its kind that had none.",
    ),
    "level": ("level", 'Only the rows of this level, for a test with `contrasts="each"`.'),
    "progress": ("progress", "Show a progress bar."),
    "key": ("key", "The `key_added` of the fit."),
    "key_to_store": ("key", "The `key_added` of the fit. The result is stored with it."),
    "key_of_test": ("key", "The `key_added` of the test if it was given one, and otherwise that of the fit."),
    "copy": ("copy", "Return a copy with the result, and leave `adata` as it is."),
    "legend": (
        "legend",
        '`False` for no legend or colour bar, `"right"`, `"below"`, or a place inside such as `"upper left"`. By '
        "default it is on the right, or below in a narrow panel.",
    ),
    "ax": ("ax", "The Axes to draw in. By default, a new figure."),
}

#: The first lines of most examples.
_EXAMPLE = """>>> import plnetworks as pl
>>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
>>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)"""


def documented(function: F) -> F:
    """Fill in the placeholders of a function's docstring."""

    def entry(line: re.Match[str]) -> str:
        text = _EXAMPLE if line[2] == "example" else "{}\n    {}".format(*PARAMETERS[line[2]])
        return textwrap.indent(text, line[1])

    if function.__doc__ is not None:  # python -OO drops docstrings
        function.__doc__ = re.sub(r"^( *)\{(\w+)\}$", entry, function.__doc__, flags=re.MULTILINE)
    return function
