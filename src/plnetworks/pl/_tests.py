"""The words for a stored test, from its table and that table's `attrs`."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from ._group_values import level_name

Attrs = Mapping[Hashable, Any]


def measure(attrs: Attrs) -> str:
    """What was compared."""
    if attrs.get("measure") == "activity":
        return "activity"
    if "gene_sets" in attrs:
        return "mean correlation"
    return "correlation" if attrs.get("measure") == "correlation" else "partial correlation"


def subject(attrs: Attrs) -> str:
    """The condition's name."""
    return str(attrs.get("condition", "the condition"))


def effect(table: pd.DataFrame) -> str:
    """What the column `difference` means."""
    words = contrasts(table)
    if table.attrs.get("reference") is not None and len(words) != 1 and ":" not in subject(table.attrs):
        return f"difference in {measure(table.attrs)} from {subject(table.attrs)} = {table.attrs['reference']}"
    return f"difference in {measure(table.attrs)}: higher {together(table.attrs, words)} →"


def contrasts(table: pd.DataFrame) -> dict[Any, str]:
    """For each `level` of a table, the words that follow "higher" or "lower". Tables of release 0.2 have no levels."""
    rows = table.drop_duplicates("level").to_dict("records") if "level" in table else []
    return {row["level"]: contrast(table.attrs, row["level"], row["contrast"]) for row in rows}


def contrast(attrs: Attrs, level: object, text: str = "") -> str:
    """Those words for one level, whose entry in the column `contrast` is `text`."""
    condition, reference = subject(attrs), attrs.get("reference")
    if text and not text.startswith(f"{condition}: "):
        return f"for {text}"
    if reference is not None:
        return f"in {level_name(condition, level)} than in {level_name(condition, reference)}"
    if not text or level == "slope":
        return f"for each unit of {condition}"
    return f"at {condition} " + text.removeprefix(f"{condition}: ").replace(" - ", " than at ")


def together(attrs: Attrs, words: Mapping[Any, str]) -> str:
    """Words for all of `contrasts` at once."""
    if len(words) == 1:
        return next(iter(words.values()))
    if ":" in subject(attrs):
        return f"for the interaction {subject(attrs)}"
    if words and attrs.get("reference") is None:
        return f"at some {subject(attrs)} than at the lowest"
    return contrast(attrs, f"another {subject(attrs)}")


def signed(value: float) -> str:
    """A difference, with its sign."""
    return f"{value:+.2g}".replace("-", "−")


def caveat(attrs: Attrs) -> str:
    """What a reader of the figure must know about its p-values, if anything."""
    return "cells as replicates: the test speaks of these samples only" if attrs.get("replicates") == "cells" else ""
