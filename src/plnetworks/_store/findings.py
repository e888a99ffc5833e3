"""Hubs, modules and stability. They are stored inside their fit, so that a new fit drops them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from anndata import AnnData

from .._names import UnknownNameError
from . import values
from .comparisons import without_module_tests
from .fit import Stored, assign

HUB_SCORES = ("degree", "strength", "betweenness")


def _add(adata: AnnData, key: str, name: str, finding: dict[str, Any], params: Mapping[str, Any]) -> None:
    assign(adata, key, {**Stored(adata, key).entries, name: {**finding, "params": values.pack_params(params)}})


def _find(stored: Stored, name: str) -> Mapping[str, Any]:
    if not has(stored, name):
        raise UnknownNameError(
            f"adata.uns[{stored.key!r}] has no result of tl.{name}. Run tl.{name} first, and again after each new fit."
        )
    return stored.entries[name]


def check_copy(adata: AnnData, copy: bool) -> None:
    """Refuse a copy that cannot be made, before the work and not after it."""
    if copy and adata.isbacked:
        raise ValueError("A backed AnnData cannot be copied. Leave copy=True out, or pass adata.to_memory().")


def receiver(adata: AnnData, copy: bool) -> AnnData:
    """The AnnData that is to take a finding: `adata`, or a copy of it."""
    check_copy(adata, copy)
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
    """Store each gene's module, counted from 1 with 0 for none, and its weight there.

    Tests of earlier modules are dropped, since their "module_1" would be taken for the new one.
    """
    stored = Stored(adata, key)
    if has(stored, "modules") and not np.array_equal(read_modules(stored)[0], module):
        assign(adata, key, without_module_tests(stored.entries))
    _add(adata, key, "modules", {"module": module, "weight": weight}, params)


def read_modules(stored: Stored) -> tuple[np.ndarray, np.ndarray]:
    """The arrays that `write_modules` took."""
    modules = _find(stored, "modules")
    return modules["module"], modules["weight"]


def module_members(stored: Stored) -> dict[str, np.ndarray]:
    """Each module's name, and the positions of its genes. The largest module and its most central gene come first."""
    module, weight = read_modules(stored)
    order = np.argsort(-weight, kind="stable")
    return {f"module_{number}": order[module[order] == number] for number in np.unique(module[module > 0])}


def write_stability(adata: AnnData, key: str, *, recurrence: np.ndarray, params: Mapping[str, Any]) -> None:
    """Store a share for each non-zero pair of each group, in the order of `Stored.edges`."""
    _add(adata, key, "stability", {"recurrence": recurrence}, params)


def read_stability(stored: Stored, positions: Sequence[int]) -> tuple[np.ndarray, dict[str, Any]]:
    """Some groups' part of the array that `write_stability` took, and its `params`."""
    finding = _find(stored, "stability")
    parts = np.split(finding["recurrence"], np.cumsum(stored.groups["pairs"].to_numpy())[:-1])
    return np.concatenate([np.empty(0), *(parts[k] for k in positions)]), values.unpack_params(finding["params"])
