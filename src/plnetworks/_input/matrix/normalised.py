"""Tell counts from values that were normalised, logged or scaled, and say where the counts are."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from ..thresholds import LARGEST_LOG, LARGEST_NOTED_LOG
from .counts import Counts, add_up_layers, how_to_name, label_of, open_matrix, places
from .panel import as_float
from .tiles import Tile, TileSums

#: Whole counts under a cell's scale are looked for in so many cells, among so many of the lowest values of each.
_CELLS, _LOWEST = 50, 8
_NOWHERE = "The model needs raw counts, and no layer or .raw holds any: load the data as they were before normalising."


def explain(counts: Counts, kind: str, example: float, client: Any) -> str:
    """Why a matrix with a "not finite", "negative" or "fractional" value is refused, and what to do."""
    if kind == "not finite":
        what = "NaN" if np.isnan(example) else "infinite values"
        joined = ' An outer join leaves NaN for unmeasured genes: use join="inner", as zeros would make false edges.'
        advice = add_up_layers(counts.adata, counts.layer) or "Remove the cells or genes that have them."
        return f"{counts.label} holds {what}. {advice}{joined * (what == 'NaN')}"
    elsewhere = _where_counts_are(counts, client)
    if kind == "negative":
        return f"{counts.label} holds negative values (such as {example:.3g}), so it looks scaled. {elsewhere}"
    shown = next(text for digits in range(3, 10) if not float(text := f"{example:.{digits}g}").is_integer())
    message = f"{counts.label} holds non-integers (such as {shown}), so it looks normalised"
    look = _look(counts.adata, counts.layer, counts.use_raw, client)
    if look == "logged":
        return f"{message} and logged. {elsewhere}"
    if look == "normalised":
        return f"{message}. {elsewhere}"
    if look == "small":
        if _NOWHERE not in elsewhere:
            return f"{message} and logged. {elsewhere}"
        return f"{message} and logged. {elsewhere} Only if these are low fractional counts, pass check_counts=False."
    return f"{message}. {elsewhere} If these are fractional counts, as from alevin or SoupX, pass check_counts=False."


def doubts(counts: Counts, client: Any) -> Iterator[str]:
    """A sentence, if values that pass only by `check_counts=False` do not look like counts."""
    look = None if counts.check else _look(counts.adata, counts.layer, counts.use_raw, client)
    if look in {"logged", "small", "normalised"}:
        look = "logged" if look == "small" else look
        noted = ', and adata.uns["log1p"] says so' if look == "logged" and "log1p" in counts.adata.uns else ""
        yield (
            f"{counts.label} looks {look}{noted}. With check_counts=False it is taken for counts, and if it is not, "
            f"the networks are wrong. {_where_counts_are(counts, client)}"
        )


def _where_counts_are(counts: Counts, client: Any) -> str:
    if advice := add_up_layers(counts.adata, None):
        return advice
    others = [place for place in places(counts.adata) if place != (counts.layer, counts.use_raw)]
    looks = {place: _look(counts.adata, *place, client) for place in others}
    sentences = []
    for wanted, opening, option in [
        ("whole", "Raw counts are in", ""),
        ("fractional", "Fractional counts, as from SoupX, may be in", ", with check_counts=False"),
    ]:
        found = [f"{label_of(*place)}: {how_to_name(*place)}{option}." for place in others if looks[place] == wanted]
        sentences += [f"{'Or in' if i else opening} {text}" for i, text in enumerate(found)]
    return " ".join(sentences) or _NOWHERE


def _look(adata: AnnData, layer: str | None, use_raw: bool, client: Any) -> str | None:
    """What the first tile of a matrix looks like: "whole", "fractional", "normalised", "logged", or None for other.

    "small" values may be logarithms or low fractional counts, and nothing tells which.
    """
    try:
        matrix = open_matrix(adata, layer, use_raw)
        if matrix is None:
            return None
        found = matrix.head().total(_describe, client=client)
    except (TypeError, ValueError):
        return None
    if not (found["least"] >= 0 and 0 < found["largest"] < np.inf):
        return None
    if found["whole"]:
        return "whole"
    if found["steps"]:
        return "normalised" if found["steps differ"] else "fractional"
    if found["logged steps"] or (layer is None and "log1p" in adata.uns and found["largest"] < LARGEST_NOTED_LOG):
        return "logged"
    if found["largest"] < LARGEST_LOG:
        return "small"
    return "normalised" if found["equal totals"] else "fractional"


def _describe(values: Any, tile: Tile) -> TileSums:
    values = as_float(values, np.float64)
    entries, totals = values.data if sparse.issparse(values) else values, values.sum(axis=1)
    totals = totals[np.isfinite(totals) & (totals > 0)]
    first = values[:_CELLS].toarray() if sparse.issparse(values) else values[:_CELLS]
    lowest = [np.unique(row[np.isfinite(row) & (row > 0)])[:_LOWEST] for row in first]
    steps, logs = _steps(lowest), [row[row < LARGEST_NOTED_LOG] for row in lowest]
    return {
        "steps": len(steps) > 0,
        "steps differ": len(steps) > 0 and np.mean(np.abs(steps / np.median(steps) - 1) > 1e-3) > 0.5,
        "logged steps": any(len(_steps([base**row - 1 for row in logs])) for base in (math.e, 2, 10)),
        "least": entries.min(initial=0),
        "largest": entries.max(initial=0),
        "whole": (entries == np.rint(entries)).all(),
        "equal totals": len(totals) > 2 and np.ptp(totals) < 1e-3 * totals.max(),
    }


def _steps(cells: list[np.ndarray]) -> np.ndarray:
    """The units of which cells' values are whole multiples, as in normalised counts. Empty unless many cells have one.

    Each cell gives distinct positive values, ascending. This holds also after genes have been removed.
    """
    cells = [values for values in cells if len(values) >= 3]
    steps = []
    for values in cells:
        step = np.diff(values, prepend=0).min()
        if values[-1] < 100 * step and np.abs(values / step - np.rint(values / step)).max() < 0.02:
            steps.append(step)
    return np.array(steps if len(steps) > max(2, len(cells) / 3) else [])
