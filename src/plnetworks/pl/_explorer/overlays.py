"""The stored tests that the page can lay over a network."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd
from anndata import AnnData

from ... import get
from ..._names import UnknownNameError, unknown
from ...get._catalogue import fit_and_tests
from .._tests import measure


@dataclass(frozen=True)
class Test:
    """A test of pairs, or of the fit's modules."""

    #: What readers find it by.
    key: str
    #: What the page's menu calls it.
    name: str
    of_modules: bool
    table: pd.DataFrame


def stored_tests(adata: AnnData, key: str, asked: str | Sequence[str] | None) -> list[Test]:
    """The tests under some keys of the fit `key`, or all. Those of the user's gene sets have no place on the page."""
    found = []
    for name in fit_and_tests(adata, key):
        for of_modules, read in ((False, get.differential_edges), (True, get.differential_modules)):
            with suppress(UnknownNameError):
                table = read(adata, key=name)
                if table.attrs.get("gene_sets") != "given":
                    what = "modules" if of_modules else f"{measure(table.attrs)}s"
                    found.append(
                        Test(name, f"{table.attrs['condition'] if name == key else name}: {what}", of_modules, table)
                    )
    if asked is None:
        return found
    names = [asked] if isinstance(asked, str) else list(dict.fromkeys(asked))
    for name in set(names) - {test.key for test in found}:
        raise unknown("test of pairs or modules", name, [test.key for test in found], where=f"adata.uns[{key!r}]")
    return [test for name in names for test in found if test.key == name]
