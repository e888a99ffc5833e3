"""The result of `tl.check_fit`, which is stored inside its fit."""

import numpy as np
from anndata import AnnData

from .._model.analysis.diagnostics import STATISTICS
from .findings import _add, _find
from .fit import Stored


def write_check(adata: AnnData, key: str, statistics: np.ndarray) -> None:
    """Store `STATISTICS` x groups x genes."""
    _add(adata, key, "check_fit", dict(zip(STATISTICS, statistics.astype(np.float32), strict=True)), {})


def read_check(stored: Stored) -> np.ndarray:
    """What `write_check` took."""
    finding = _find(stored, "check_fit")
    return np.array([finding[name] for name in STATISTICS], dtype=float)
