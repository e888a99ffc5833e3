"""Colon biopsies of patients with ulcerative colitis."""

import inspect
import os
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import io, sparse

from . import _tables

_LABELS = ["Cluster", "Subject", "Health", "Location", "Sample"]
_TOTALS = ["nGene", "nUMI"]


def smillie2019(folder: str | os.PathLike[str], *, compartment: Literal["Imm", "Epi", "Fib"] = "Imm") -> AnnData:
    """Colon biopsies of 18 patients with ulcerative colitis and 12 healthy people (Smillie et al. 2019).

    The data need a login, so download study SCP259 from the Broad Institute's Single Cell Portal yourself.

    Parameters
    ----------
    folder
        The folder that holds `all.meta2.txt` and, for the immune cells, `gene_sorted-Imm.matrix.mtx`, `Imm.genes.tsv`
        and `Imm.barcodes2.tsv`. The files may lie in subfolders, and may be gzipped.
    compartment
        Immune (`"Imm"`), epithelial (`"Epi"`) or stromal (`"Fib"`) cells. Each has its own list of genes.

    Returns
    -------
    Raw counts. `obs` holds `Subject`, `Health` (`Healthy`, `Non-inflamed` or `Inflamed`), `Cluster` (the cell type),
    `Location`, `Sample`, `nGene` and `nUMI`.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.smillie2019("SCP259")  # doctest: +SKIP
    >>> sorted(set(adata.obs["Health"]))  # doctest: +SKIP
    ['Healthy', 'Inflamed', 'Non-inflamed']
    """
    if compartment not in ("Imm", "Epi", "Fib"):
        raise ValueError(f"compartment={compartment!r} is unknown. Choose from 'Imm', 'Epi' and 'Fib'.")
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Give the folder that you downloaded study SCP259 to.")
    matrix_file = _find(root, f"gene_sorted-{compartment}.matrix.mtx")
    genes_file = _find(root, f"{compartment}.genes.tsv")
    cells_file = _find(root, f"{compartment}.barcodes2.tsv")
    metadata_file = _find(root, "all.meta2.txt")

    genes, cells, metadata = _tables.names(genes_file), _tables.names(cells_file), _read_metadata(metadata_file)
    if len(unknown := cells.difference(metadata.index, sort=False)):
        raise ValueError(
            f"{metadata_file} has no row for {len(unknown)} of the cells in {cells_file.name}, such as {unknown[0]!r}. "
            "Download both again."
        )
    counts = _read_matrix(matrix_file)
    if counts.shape != (len(cells), len(genes)):
        raise ValueError(
            f"{matrix_file} has {counts.shape[1]} genes and {counts.shape[0]} cells, but {genes_file.name} lists "
            f"{len(genes)} and {cells_file.name} {len(cells)}. Each list must have one name a line, and no header."
        )
    obs = metadata.loc[cells]
    obs = _tables.labels(obs[_LABELS]).assign(**{name: obs[name] for name in _TOTALS})
    return AnnData(counts, obs=obs, var=pd.DataFrame(index=genes))


def _find(root: Path, name: str) -> Path:
    for pattern in (name, f"{name}.gz", f"**/{name}", f"**/{name}.gz"):
        match sorted(root.glob(pattern)):
            case [file]:
                return file
            case [first, second, *_]:
                raise ValueError(f"Both {first} and {second} exist. Give a folder that holds one copy of the study.")
    raise FileNotFoundError(f"{root} holds no {name}. Download it from study SCP259 of the Single Cell Portal.")


def _read_metadata(file: Path) -> pd.DataFrame:
    with _tables.opened(file) as text:
        header, rows = _tables.rows(text, ["NAME", *_LABELS, *_TOTALS])
        table = _tables.frame(list(rows), header)
        table.index = [name.strip() for name in table["NAME"]]
        # the portal's second line gives each column's type
        table = table[~table["nUMI"].str.strip().str.lower().isin(["numeric", "group"])]
        _tables.check_unique(table.index, "cell")
        totals = _tables.counts(table[_TOTALS]).astype(np.int64)
    return table[_LABELS].assign(**dict(zip(_TOTALS, totals.T, strict=True)))


def _read_matrix(file: Path) -> sparse.csr_matrix:
    """Cells x genes, from a file of genes x cells."""
    # newer scipy warns unless told which sparse class to return, and older scipy cannot be told
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(io.mmread).parameters else {}
    with _tables.opened(file) as text:
        try:
            return sparse.csr_matrix(io.mmread(_tables.Utf8Stream(text), **options).T, dtype=np.float32)
        except ValueError as error:
            raise ValueError(f"it is not a whole Matrix Market file ({error}). Download it again.") from error
