"""The forms in which records, numbers and groups go to the page."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from .. import _tests
from .._group_values import level_name, levels_of
from .findings import KINDS, Test

#: The columns of a record that are sent in single precision, and those that need double.
_SINGLE = ("item", "row", "code", "effect", "ci_low", "ci_high", "value", "reference_value", "probability")
_DOUBLE = ("pval", "pval_adj")
RECORD_BYTES = 4 * len(_SINGLE) + 8 * len(_DOUBLE)


def packed(values: Any, dtype: str) -> str:
    """An array as base64, row by row."""
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def sections(conditions: pd.Series) -> list[dict[str, Any]]:
    """The name of each level of a condition, and the positions of its groups in `conditions`."""
    levels = levels_of(conditions)
    cut = pd.api.types.is_numeric_dtype(conditions)
    names = [f"{conditions.name} = {x}" if cut else level_name(conditions.name, x) for x in levels.categories]
    found = [
        {"name": name, "members": np.flatnonzero(levels.codes == code).tolist()}
        for code, name in [*enumerate(names), (-1, f"no {conditions.name}")]
    ]
    return [section for section in found if section["members"]]


def on_the_page(test: Test, items: np.ndarray, labels: dict[str, str]) -> dict[str, Any]:
    """A test's records contrast by contrast, and its evidence: each group's own estimate of each thing tested.

    `items` has, for each row of the table, the position on the page of what it is about, or -1. Of genes, only the
    findings are sent.
    """
    (of, names), table = KINDS[test.kind], test.table.assign(item=items)
    table["held"] = (table["item"] >= 0) & (table["found"] | (of != "gene"))
    evidence, rows = None, table.loc[table["held"], names]
    if test.estimates is not None and len(rows):
        values = test.estimates(rows.drop_duplicates())
        groups = values[: len(values) // len(rows.drop_duplicates())]
        table["row"] = rows.groupby(names, sort=False, observed=True).ngroup()
        if groups["group"].duplicated().any():  # a test along a pseudotime has each group's two ends
            groups = groups.assign(condition=np.where(groups["group"].duplicated(), "last third", "first third"))
        evidence = {
            "names": groups["group"].astype(str).tolist(),
            "sections": sections(groups["condition"].rename(_tests.subject(table.attrs))) if test.key else None,
            "partners": groups["pair"].astype(str).tolist() if "pair" in groups else None,
            "estimates": packed(values["estimate"], "<f4"),
        }
    parts = [(x, table[table["level"] == x]) for x in table["level"].unique()] if test.each else [(None, table)]
    return {
        "test": {"name": test.name, "kind": test.kind, "of": of, "measure": test.measure, "evidence": evidence}
        | {"ofFit": test.key is None, "each": test.each, "caveat": _tests.caveat(table.attrs)},
        "contrasts": [
            ({"group": str(level)} if test.key is None else _words(part)) | _columns(part, labels)
            for level, part in parts
            if test.key or part["held"].any()
        ],
    }


def _words(table: pd.DataFrame) -> dict[str, Any]:
    """What some rows of a test compare."""
    attrs = table.attrs
    condition, reference = _tests.subject(attrs), attrs.get("reference")
    words = _tests.contrasts(table)
    # An F asks about all levels at once, whichever of them its rows name.
    several = attrs.get("n_contrasts", 1) > 1 and attrs.get("contrasts") != "each"
    title = f"along {condition}" if ":" not in condition else f"interaction {condition}"
    if reference is not None and ":" not in condition:
        level = f"any other {condition}" if several else level_name(condition, next(iter(words)))
        title = f"{level} vs {level_name(condition, reference)}"
    elif attrs.get("contrasts") == "each":
        title += f", {next(iter(words))}"
    return {
        "condition": condition,
        "title": title,
        "contrast": _tests.together(attrs, words),
        "paired_by": str(attrs.get("paired_by")),
        # These names are those of the evidence's sections. A record's code is a position in `levels`.
        "reference": level_name(condition, reference),
        "levels": [{"level": level_name(condition, x), "contrast": text} for x, text in words.items()],
    }


def _columns(table: pd.DataFrame, labels: dict[str, str]) -> dict[str, Any]:
    """The records that are held, the findings first."""
    table = table.assign(code=pd.factorize(table["level"])[0])
    held = table[table["held"]].sort_values("found", ascending=False, kind="stable")
    return {
        "columns": {
            name: packed(held[name], "<f4" if name in _SINGLE else "<f8") for name in _SINGLE + _DOUBLE if name in held
        },
        "partners": [labels[gene] for gene in held.get("partner", [])],
        "n_held": int(held["found"].sum()),
        "n_found": int(table["found"].sum()),
        "n_tested": len(table),
    }
