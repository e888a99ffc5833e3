"""Yeast cells in eleven growth conditions."""

import os
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from . import _tables
from ._download import Remote, download, local_copy

# the hash is that of PubMed Central's copy
_REMOTE = Remote(
    "elife-51254-code2-v3.tsv.gz",
    "https://cdn.elifesciences.org/articles/51254/elife-51254-code2-v3.tsv.gz",
    "4bb210b7a1e2e9724e475ab516de646fbc36f2638ac6ade3bf15bf66ffb8c011",
    hash_is_binding=False,
)
_LABELS = ["Genotype", "Genotype_Group", "Replicate", "Condition", "tenXBarcode"]
# the whole table, dense, would take gigabytes
_ROWS_AT_ONCE = 500


def jackson2020(path: str | os.PathLike[str] | None = None) -> AnnData:
    """Yeast cells of twelve genotypes in eleven growth conditions (Jackson et al. 2020).

    The first call downloads the table to the folder in the environment variable `PLNETWORKS_DATA_DIR`, or else to your
    user cache. Parsing it is slow, so save the result with `write_h5ad` if you need it often.

    Parameters
    ----------
    path
        A local copy of `elife-51254-code2-v3.tsv.gz`, gzipped or not, to read in place of the download.

    Returns
    -------
    Raw counts of 38,225 cells and 6,829 genes. `obs` holds `Condition`, `Genotype`, `Genotype_Group`, `Replicate` and
    `tenXBarcode`, and any column of text that was added to the table. Systematic gene names that R had altered are
    restored (`YDL247W-A`, `15S_rRNA`), and `var["marker"]` flags the two drug-resistance markers, `KANMX` and `NATMX`.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.jackson2020()  # doctest: +SKIP
    >>> list(adata.var_names[adata.var["marker"]].sort_values())  # doctest: +SKIP
    ['KANMX', 'NATMX']
    """
    if path is not None:
        return _read(local_copy(path))
    file = download(_REMOTE)
    try:
        return _read(file)
    except ValueError as error:
        # no hash vouches for the file, and a proxy's error page must not stay in the cache for good
        file.unlink()
        raise OSError(f"The download was discarded: try again, or pass a copy as path=. {error}") from error


def _read(file: Path) -> AnnData:
    blocks: list[sparse.csr_matrix] = []
    labels = []
    with _tables.opened(file) as text:
        header, rows = _tables.rows(text, _LABELS)
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            if not blocks and len(block[0]) == len(header) + 1 and block[0][-1].strip():
                # R writes no heading over its row names
                header = ["", *header]
            table = _tables.frame(block, header)
            if table.columns[0] in _LABELS:
                raise ValueError(f"its first column is {table.columns[0]!r}, where the cells' names are expected.")
            table = table.iloc[:, 1:].set_axis([name.strip() for name in table.iloc[:, 0]])
            if not blocks:
                described = [*_LABELS, *_tables.text_columns(table.drop(columns=_LABELS))]
            labels.append(table[described])
            table = table.drop(columns=described)
            blocks.append(sparse.csr_matrix(_tables.counts(table), dtype=np.float32))
        if not blocks:
            raise ValueError("it has no cells. Download it again.")
        obs = _tables.labels(pd.concat(labels))
        _tables.check_unique(obs.index, "cell")
        if len(unlabelled := obs.index[obs["Condition"].isna()]):
            raise ValueError(f"the row {unlabelled[0]!r} has no Condition. Remove rows that are not cells.")
    genes = pd.Index(list(table.columns)).str.replace(r"(?i)^(Y[A-P][LR]\d{3}[WC])\.([A-Z])$", r"\1-\2", regex=True)
    genes = genes.str.replace(r"^X(?=\d)", "", regex=True)
    var = pd.DataFrame({"marker": genes.str.upper().isin(["KANMX", "NATMX"])}, index=genes)
    return AnnData(sparse.vstack(blocks, format="csr"), obs=obs, var=var)
