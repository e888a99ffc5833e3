"""Hubs, modules and stability. They are stored inside their fit, so that a new fit drops them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from anndata import AnnData

from .._model.analysis.modules import Modules
from .._names import UnknownNameError, listed
from . import values
from .comparisons import without_module_tests
from .derived import drop_derived, with_derived
from .fit import Stored, assign, fits_in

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
    if copy and getattr(adata, "isbacked", False):  # what is no AnnData is refused where it is read
        raise ValueError("A backed AnnData cannot be copied. Leave copy=True out, or pass adata.to_memory().")


def receiver(adata: AnnData, copy: bool) -> AnnData:
    """The AnnData that is to take a finding: `adata`, or a copy of it."""
    check_copy(adata, copy)
    return adata.copy() if copy else adata


def note_source(adata: AnnData, place: str, name: str, key: str | None, source: str) -> None:
    """Record that a result in `obsm` or `uns` comes from the fit under `key`, and so from no other."""
    for fit in fits_in(adata):
        assign(adata, fit.key, with_derived(fit.entries, place, name, source if fit.key == key else None))


def has(stored: Stored, name: str) -> bool:
    """Whether the tool `tl.<name>` has been run on this fit."""
    return name in stored.entries


def _runs(stored: Stored, name: str) -> list[dict[str, Any]]:
    """The results of tl.hubs or tl.modules, one for each choice of groups, the latest first."""
    # Files from before `where` do not list the groups.
    latest = {"groups": np.arange(len(stored.names)), **stored.entries[name]} if has(stored, name) else {}
    earlier = latest.pop("earlier", {})
    return [latest, *(earlier[str(i)] for i in range(len(earlier)))] if latest else []


def _is_on(run: Mapping[str, Any], groups: Sequence[int], value: Any) -> bool:
    """Whether a run was on these groups, at this value of the number that the fit is along or at none."""
    return np.array_equal(run["groups"], groups) and run["params"].get("at") == value


def _add_run(adata: AnnData, key: str, name: str, run: dict[str, Any], params: Mapping[str, Any]) -> None:
    others = [own for own in _runs(Stored(adata, key), name) if not _is_on(own, run["groups"], params.get("at"))]
    earlier = {"earlier": {str(i): other for i, other in enumerate(others)}} if others else {}
    _add(adata, key, name, run | earlier, params)


def _run_on(stored: Stored, name: str, groups: Sequence[int] | None) -> dict[str, Any]:
    """The result for just these groups, or for `None` the latest."""
    for run in _runs(stored, name):
        if groups is None or _is_on(run, groups, stored.value):
            return run
    _find(stored, name)
    others = listed(run["params"].get("where") or "all groups" for run in _runs(stored, name))
    raise UnknownNameError(
        f"tl.{name} has not been run on these groups, only on {others}. Run tl.{name} with the same where first."
    )


def has_run(stored: Stored, name: str, groups: Sequence[int]) -> bool:
    """Whether tl.hubs or tl.modules has been run on just these groups."""
    return any(_is_on(run, groups, stored.value) for run in _runs(stored, name))


def write_hubs(
    adata: AnnData, key: str, *, groups: Sequence[int], scores: Mapping[str, np.ndarray], params: Mapping[str, Any]
) -> None:
    """Store centralities. Each array is (`groups`, and then their shared network) x genes."""
    _add_run(adata, key, "hubs", {"groups": np.array(groups)} | {name: scores[name] for name in HUB_SCORES}, params)


def shared_hubs(stored: Stored, groups: Sequence[int] | None) -> dict[str, np.ndarray]:
    """Each gene's scores in the network that these groups share, or for `None` the groups of the latest call."""
    run = _run_on(stored, "hubs", groups)
    return {name: run[name][-1] for name in HUB_SCORES}


def own_hubs(stored: Stored) -> dict[int, dict[str, np.ndarray]]:
    """For each group that has been scored, its genes' latest scores."""
    _find(stored, "hubs")
    runs = [run for run in reversed(_runs(stored, "hubs")) if run["params"].get("at") == stored.value]
    return {int(k): {name: run[name][i] for name in HUB_SCORES} for run in runs for i, k in enumerate(run["groups"])}


def write_modules(
    adata: AnnData, key: str, *, groups: Sequence[int], found: Modules, params: Mapping[str, Any]
) -> None:
    """Store modules. What was made from other modules is dropped, or its "module_1" would be taken for the new one."""
    stored = Stored(adata, key)
    if has(stored, "modules"):
        earlier = read_modules(stored)
        if not (np.array_equal(earlier["module"], found.module) and np.allclose(earlier["weight"], found.weight)):
            assign(adata, key, without_module_tests(drop_derived(adata, key, "modules")))
    _add_run(adata, key, "modules", {"groups": np.array(groups), **found._asdict()}, params)


def read_modules(stored: Stored, groups: Sequence[int] | None = None) -> dict[str, np.ndarray]:
    """The fields of `Modules`, and the `groups`: for these groups, or the latest."""
    run, unknown = _run_on(stored, "modules", groups), np.full(len(stored.genes), np.nan)
    # Earlier releases stored no correlation and no firmness.
    return {name: run.get(name, unknown) for name in (*Modules._fields, "groups")}


def module_members(stored: Stored, groups: Sequence[int] | None = None) -> dict[str, np.ndarray]:
    """Each module's name, and the positions of its genes. The largest module and its most central gene come first."""
    found = read_modules(stored, groups)
    module, order = found["module"], np.argsort(-found["weight"], kind="stable")
    return {f"module_{number}": order[module[order] == number] for number in np.unique(module[module > 0])}


def write_stability(adata: AnnData, key: str, *, recurrence: np.ndarray, params: Mapping[str, Any]) -> None:
    """Store a share for each non-zero pair of each group, in the order of `Stored.edges`."""
    _add(adata, key, "stability", {"recurrence": recurrence}, params)


def read_stability(stored: Stored, positions: Sequence[int]) -> tuple[np.ndarray, dict[str, Any]]:
    """Some groups' part of the array that `write_stability` took, and its `params`."""
    finding = _find(stored, "stability")
    parts = np.split(finding["recurrence"], np.cumsum(stored.groups["pairs"].to_numpy())[:-1])
    return np.concatenate([np.empty(0), *(parts[k] for k in positions)]), values.unpack_params(finding["params"])
