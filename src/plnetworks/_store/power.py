"""The result of `tl.power`, which is stored inside its fit, and goes with the modules if it is of those."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._names import UnknownNameError
from . import values
from .derived import with_derived
from .fit import Stored, assign

_FIGURES = ("power", "power_low", "power_high", "smallest_change", "smallest_change_worst", "smallest_change_best")


def write_power(
    adata: AnnData,
    key: str,
    members: Mapping[str, np.ndarray],
    designs: Sequence[tuple[int, int, float]],
    figures: np.ndarray,
    params: Mapping[str, Any],
    *,
    of_modules: bool,
) -> None:
    """Store designs x `_FIGURES` x sets. A design is its donors, cells and depth."""
    columns = {"module": values.texts(members).repeat(len(designs))}
    columns |= dict(zip(("donors", "cells", "depth"), zip(*list(designs) * len(members), strict=True), strict=True))  # type: ignore[arg-type]
    columns |= dict(zip(_FIGURES, figures.transpose(1, 2, 0).reshape(len(_FIGURES), -1), strict=True))
    genes = {str(number): own for number, own in enumerate(members.values())}
    result = {"table": values.table(columns), "members": genes, "params": values.pack_params(params)}
    entries = with_derived(Stored(adata, key).entries, "planning", "power", "modules" if of_modules else None)
    assign(adata, key, entries | {"planning": {"power": result}})


def read_power(stored: Stored) -> tuple[pd.DataFrame, dict[str, np.ndarray], dict[str, Any]]:
    """The table, each set's genes, and the `params`."""
    if (result := stored.entries.get("planning", {}).get("power")) is None:
        raise UnknownNameError(
            f"adata.uns[{stored.key!r}] has no result of tl.power. Run tl.power first, and again after new modules."
        )
    table = values.untable(result["table"])
    members = {name: result["members"][str(number)] for number, name in enumerate(table["module"].unique())}
    return table, members, values.unpack_params(result["params"])
