"""Blood cells with and without interferon."""

import os

import anndata as ad

from ._download import Remote, download, local_copy

_REMOTE = Remote(
    "kang_2018.h5ad",
    "https://exampledata.scverse.org/pertpy/kang_2018.h5ad",
    "e6a5adac64dcdeb36eaba27db49b63e0c64bb0ed4a64c6705971506b41c39830",
)


def kang2018(path: str | os.PathLike[str] | None = None) -> ad.AnnData:
    """Blood cells of eight lupus patients, with and without interferon beta (Kang et al. 2018).

    The first call downloads 38 MB to the folder in the environment variable `PLNETWORKS_DATA_DIR`, or else to your
    user cache.

    Parameters
    ----------
    path
        A local copy of `kang_2018.h5ad`, to read in place of the download.

    Returns
    -------
    Raw counts of 24,673 cells and 15,706 genes. `obs` holds `replicate` (the donor), `label` (`ctrl` or `stim`) and
    `cell_type`, among others.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.kang2018()  # doctest: +SKIP
    >>> sorted(set(adata.obs["label"]))  # doctest: +SKIP
    ['ctrl', 'stim']
    """
    file = download(_REMOTE) if path is None else local_copy(path)
    try:
        adata = ad.read_h5ad(file)
    except OSError as error:
        raise ValueError(f"Cannot read {file} as an h5ad file ({error}). Download it again.") from error
    if missing := [name for name in ("replicate", "label", "cell_type") if name not in adata.obs]:
        raise ValueError(f"{file} lacks the obs columns {missing}. For other data, use anndata.read_h5ad.")
    return adata
