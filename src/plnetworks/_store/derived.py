"""The one rule for results that are made from other results: each goes when what it was made from is replaced.

A fit lists them in its entry "derived". A result's `source` is "fit", "modules" or "test <key>", and all go with the
fit. Its `place` is "obsm", "uns", or an entry of the fit that holds results by name.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from anndata import AnnData

from .. import _log
from .values import in_memory, texts


class Derived(NamedTuple):
    """Where a result is, and what it was made from."""

    source: str
    place: str
    name: str


#: Formats 1 and 2 have no list, but their results are usually under these names.
_UNLISTED = [Derived("modules", "obsm", "module_scores"), Derived("fit", "obsm", "latent_expression")]


def _listed(entries: Mapping[str, Any]) -> list[Derived]:
    if "derived" in entries:
        return [Derived(*map(str, row)) for row in in_memory(entries["derived"]).reshape(-1, 3)]
    return _UNLISTED if in_memory(entries["format_version"]) <= 2 else []


def _listing(entries: Mapping[str, Any], results: list[Derived]) -> dict[str, Any]:
    return {**entries, "derived": texts(text for result in results for text in result)}


def with_derived(entries: Mapping[str, Any], place: str, name: str, source: str | None) -> dict[str, Any]:
    """A fit's entries, with the result at this place listed as made from `source`, or for `None` not listed."""
    others = [result for result in _listed(entries) if (result.place, result.name) != (place, name)]
    return _listing(entries, others if source is None else [*others, Derived(source, place, name)])


def drop_derived(adata: AnnData, key: str, source: str = "fit") -> dict[str, Any]:
    """Remove from `adata` what was made from a part of the fit under `key`. Gives the entries that the fit keeps."""
    entries = adata.uns.get(key)
    if not isinstance(entries, Mapping) or "format_version" not in entries:
        return {}
    stale = [result for result in _listed(entries) if source in ("fit", result.source)]
    kept = _listing(entries, [result for result in _listed(entries) if result not in stale])
    for _, place, name in stale:
        if place not in ("obsm", "uns"):
            kept[place] = {other: result for other, result in kept.get(place, {}).items() if other != name}
        elif hasattr(getattr(adata, place).get(name), "columns" if place == "obsm" else "keys"):  # on disk, too
            _remove(adata, place, name)
    return kept


def _remove(adata: AnnData, place: str, name: str) -> None:
    if adata.is_view and adata.isbacked:
        _log.warn(f"adata.{place}[{name!r}] is out of date, but cannot be removed from a view of backed data.")
        return
    if adata.is_view:  # the setter leaves the parent as it was, without anndata's warning
        setattr(adata, place, dict(getattr(adata, place)))
    del getattr(adata, place)[name]
    _log.info(f"    removed adata.{place}[{name!r}], which was made from the earlier result")
