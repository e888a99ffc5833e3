"""Hubs, modules and tests. They are stored inside their fit, so that a new fit drops them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._names import UnknownNameError
from . import values
from .fit import Stored, assign

HUB_SCORES = ("degree", "strength", "betweenness")


@dataclass(frozen=True)
class Differential:
    """A stored test between conditions."""

    #: One row for each pair tested, with source and target as positions.
    table: pd.DataFrame
    #: Groups used x pairs tested.
    estimates: np.ndarray
    #: One row for each group used: position, condition and, if the test was paired, pair.
    groups: pd.DataFrame
    params: dict[str, Any]


def _add(adata: AnnData, key: str, name: str, finding: dict[str, Any], params: Mapping[str, Any]) -> None:
    assign(adata, key, {**Stored(adata, key).entries, name: {**finding, "params": values.pack_params(params)}})


def _find(stored: Stored, name: str) -> Mapping[str, Any]:
    if not has(stored, name):
        raise UnknownNameError(
            f"adata.uns[{stored.key!r}] has no result of tl.{name}. Run tl.{name} first, and again after each new fit."
        )
    return stored.entries[name]


def receiver(adata: AnnData, copy: bool) -> AnnData:
    """The AnnData that is to take a finding: `adata`, or a copy of it."""
    if copy and adata.isbacked:
        raise ValueError("A backed AnnData cannot be copied. Leave copy=True out, or pass adata.to_memory().")
    return adata.copy() if copy else adata


def has(stored: Stored, name: str) -> bool:
    """Whether the tool `tl.<name>` has been run on this fit."""
    return name in stored.entries


def write_hubs(adata: AnnData, key: str, *, scores: Mapping[str, np.ndarray], params: Mapping[str, Any]) -> None:
    """Store centralities. Each array has a row for each group, then one for the shared network, and a column a gene."""
    _add(adata, key, "hubs", {name: scores[name] for name in HUB_SCORES}, params)


def read_hubs(stored: Stored) -> dict[str, np.ndarray]:
    """The arrays that `write_hubs` took."""
    hubs = _find(stored, "hubs")
    return {name: hubs[name] for name in HUB_SCORES}


def write_modules(
    adata: AnnData, key: str, *, module: np.ndarray, weight: np.ndarray, params: Mapping[str, Any]
) -> None:
    """Store each gene's module, counted from 1 with 0 for none, and its weight there."""
    _add(adata, key, "modules", {"module": module, "weight": weight}, params)


def read_modules(stored: Stored) -> tuple[np.ndarray, np.ndarray]:
    """The arrays that `write_modules` took."""
    modules = _find(stored, "modules")
    return modules["module"], modules["weight"]


def write_differential(
    adata: AnnData,
    key: str,
    *,
    table: pd.DataFrame,
    estimates: np.ndarray,
    groups: pd.DataFrame,
    params: Mapping[str, Any],
) -> None:
    """Store a test between conditions.

    `table` has source and target (gene positions, or names), difference, statistic, pval and pval_adj. `estimates` is
    groups used x rows of `table`. `groups` has name, condition (categorical with the reference first, or numeric) and
    optionally pair.
    """
    stored = Stored(adata, key)
    if estimates.shape != (len(groups), len(table)):
        raise ValueError(f"Expected estimates of {len(groups)} groups x {len(table)} pairs, not {estimates.shape}.")
    columns = {end: _gene_positions(stored, table[end]) for end in ("source", "target")}
    columns |= {name: table[name].to_numpy(float) for name in ("difference", "statistic", "pval", "pval_adj")}
    position = {name: k for k, name in enumerate(stored.names)}
    used = {"position": np.array([position[name] for name in groups["name"]], dtype=np.int64)}
    finding = {"table": values.table(columns), "estimates": np.asarray(estimates, dtype=np.float32)}
    if isinstance(groups["condition"].dtype, pd.CategoricalDtype):
        finding["levels"] = values.pack_labels(groups["condition"].cat.categories)
        used["condition"] = groups["condition"].cat.codes.to_numpy(np.int64)
    else:
        used["condition"] = groups["condition"].to_numpy(float)
    if "pair" in groups:
        used["pair"] = values.pack_labels(groups["pair"])
    _add(adata, key, "differential_edges", {**finding, "groups": values.table(used)}, params)


def read_differential(stored: Stored) -> Differential:
    """What `write_differential` took."""
    finding = _find(stored, "differential_edges")
    groups = values.untable(finding["groups"])
    if "levels" in finding:
        levels = finding["levels"].tolist()
        groups["condition"] = pd.Categorical.from_codes(groups["condition"].to_numpy(), levels)
    params = values.unpack_params(finding["params"])
    return Differential(values.untable(finding["table"]), finding["estimates"], groups, params)


def _gene_positions(stored: Stored, genes: pd.Series) -> np.ndarray:
    if pd.api.types.is_integer_dtype(genes):
        return genes.to_numpy(np.int32)
    return stored.genes.get_indexer(genes).astype(np.int32)
