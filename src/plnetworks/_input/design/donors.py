"""Which groups of a test come from one donor."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from ..checks.columns import Kind, codes_of, crossed, kind_of
from .contrast import Contrast

_RANDOM = re.compile(r"\+?\s*\(\s*1\s*\|\s*(?:`([^`]+)`|([\w.]+))\s*\)")


def random_effect(formula: str) -> tuple[str, str | None]:
    """A formula without its term `(1|donor)`, which may leave it empty, and the column in that term."""
    rest, columns = _RANDOM.sub("", formula), [quoted or plain for quoted, plain in _RANDOM.findall(formula)]
    if len(columns) > 1 or re.search(r"\([^()]*\|[^()]*\)", re.sub("`[^`]*`", "", rest)):
        raise ValueError(
            f"{formula!r} has more random effects than one intercept. Write (1|donor), with the column that names the "
            "donors, and add any others as plain terms. Samples within donors are allowed for without a term."
        )
    return (rest.lstrip("~+ ") if columns else formula), (columns or [None])[0]


def likely_donor(labels: pd.DataFrame, tested: pd.DataFrame) -> str | None:
    """Which of several `groupby` columns, with a row a group, tells the donors apart.

    A name such as "patient" decides. Then comes the coarsest column of which the `tested` columns are a property, as a
    disease is of its patients, and then any that divides the groups most finely. Cell types are never replicates.
    """
    level = combinations(tested[name] for name in tested) if tested.shape[1] else np.arange(len(labels))

    def likelihood(name: str) -> tuple[bool, bool, bool, bool, int]:
        units, kind = codes_of(labels[name]), kind_of(name)
        named, shared = kind is Kind.DONOR and not re.search("(?i)sex|gender", name), pd.crosstab(units, level) > 0
        holds = bool(shared.sum(axis=1).max() == 1 < shared.sum().min())
        return name not in tested, named, holds, kind is Kind.SAMPLE and not holds, len(shared) * (-1 if holds else 1)

    return max((name for name in labels if kind_of(name) is not Kind.CELL_STATE), key=likelihood, default=None)


def combinations(columns: Iterable[pd.Series]) -> np.ndarray:
    """Each row's combination of values, numbered from 0."""
    return reduce(crossed, map(codes_of, columns))


def with_donors(
    contrast: Contrast, donors: pd.Series, condition: Sequence[pd.Series], labels: pd.DataFrame
) -> Contrast:
    """The model with random effects for the `donors`, and for each of them in each `condition`, where they repeat.

    The `labels` that run across donors, such as the cell type, are adjusted for where that can be done. A donor's mean
    would otherwise follow the numbers of its cells of each type.
    """
    units, samples = codes_of(donors), combinations([donors, *condition])
    if crossed(units, contrast.blocks).max() > units.max():  # the pairing cuts across donors, and so becomes terms
        contrast = replace(contrast.adjusted_for(contrast.blocks), blocks=0 * units)
    repeated = samples.max() + 1 < len(units)
    for levels in (codes_of(labels[name]) for name in labels if repeated):
        wider = contrast.adjusted_for(levels)
        if crossed(levels, samples).max() > max(levels.max(), samples.max()) and wider.is_estimable and wider.freedom:
            contrast = wider
    unpaired = contrast.blocks.max() < units.max() < samples.max()
    return replace(contrast, nested=(samples,) * bool(repeated) + (units,) * bool(unpaired))
