"""The results of `tl.enrich`. They are stored inside their fit, each under the name of what its genes came from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData

from .._names import UnknownNameError
from . import values
from .derived import with_derived
from .fit import Stored, assign

KINDS = ("modules", "rewiring", "test", "table")


class Enrichment(NamedTuple):
    """Genes are positions in the fit, or else in `genes`."""

    queries: dict[str, np.ndarray]
    sets: dict[str, np.ndarray]
    #: As `over_representation` gives it.
    tests: np.ndarray
    params: dict[str, Any]
    #: The background of lists that the user gave as a table.
    genes: np.ndarray | None = None


def name_of(of: str, key: str) -> str:
    """What the enrichment of one of the `KINDS` is stored under. `key` names the test, or else its fit."""
    if not isinstance(of, str) or of not in KINDS:
        raise ValueError(
            f'of must be "modules", "rewiring", "test" or, to read what a table gave, "table", not {of!r}.'
        )
    return f"test {key}" if of == "test" else of


def write_enrichment(adata: AnnData, key: str, name: str, found: Enrichment) -> None:
    """Store an enrichment for as long as what it was made from."""
    entries = Stored(adata, key).entries
    held = entries.get("enrichment", {})
    result = {"queries": _pack(found.queries), "sets": _pack(found.sets), "tests": found.tests}
    result |= {} if found.genes is None else {"genes": values.texts(found.genes)}
    result |= {
        "params": values.pack_params(found.params),
        "turn": 1 + max((r["turn"] for r in held.values()), default=0),
    }
    entries = with_derived(entries, "enrichment", name, "fit" if name in ("rewiring", "table") else name)
    assign(adata, key, {**entries, "enrichment": {**held, name: result}})


def read_enrichment(stored: Stored, name: str | None) -> Enrichment:
    """What `write_enrichment` took under a name, or for `None` last."""
    held = {other: result for other, result in stored.entries.get("enrichment", {}).items() if name in (None, other)}
    if not held:
        raise UnknownNameError(
            f"adata.uns[{stored.key!r}] has no result of tl.enrich{f' for the {name}' if name else ''}. Run tl.enrich "
            "first, and again after each new fit, new modules or new test."
        )
    result = max(held.values(), key=lambda result: result["turn"])
    lists = _unpack(result["queries"]), _unpack(result["sets"])
    return Enrichment(*lists, np.array(result["tests"]), values.unpack_params(result["params"]), result.get("genes"))


def _pack(lists: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    ends = np.cumsum([len(own) for own in lists.values()], dtype=np.int64)
    genes = np.concatenate([np.empty(0, np.int32), *lists.values()], dtype=np.int32)
    return {"names": values.texts(lists), "ends": ends, "genes": genes}


def _unpack(packed: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return dict(zip(packed["names"].tolist(), np.split(packed["genes"], packed["ends"])[:-1], strict=True))
