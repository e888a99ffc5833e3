"""The words for a stored test, from the `attrs` of its table."""

from collections.abc import Mapping
from typing import Any

Attrs = Mapping[Any, Any]


def measure(attrs: Attrs) -> str:
    """What was compared."""
    if "gene_sets" in attrs:
        return "mean correlation"
    return "correlation" if attrs.get("measure") == "correlation" else "partial correlation"


def effect(attrs: Attrs) -> str:
    """What the column `difference` means."""
    condition, reference = attrs.get("condition", "the condition"), attrs.get("reference")
    if reference is None:
        return f"change in {measure(attrs)} for each unit of {condition}"
    return f"difference in {measure(attrs)} from {condition} = {reference}"


def caveat(attrs: Attrs) -> str:
    """What a reader of the figure must know about its p-values, if anything."""
    return "cells as replicates: the test speaks of these samples only" if attrs.get("replicates") == "cells" else ""
