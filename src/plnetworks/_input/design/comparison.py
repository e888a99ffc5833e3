"""Which groups a test between conditions compares, and by what linear model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._names import listed, unknown
from .contrast import Contrast, rank
from .covariates import Covariates, build_design, parse_covariates
from .groups import group_values, levels_of


@dataclass(frozen=True)
class Comparison:
    """The groups of a test, in the order of the fit."""

    #: Indexed by position in the fit: name, condition (categorical with the reference first, or numeric), any pair.
    groups: pd.DataFrame
    contrast: Contrast
    #: A sentence for each kind of thing that was carried on with.
    notes: list[str]
    params: dict[str, Any]

    @property
    def strata(self) -> np.ndarray:
        """Each group's level of the condition, from 0. A number counts as two levels, split at its mean."""
        condition = self.groups["condition"]
        if isinstance(condition.dtype, pd.CategoricalDtype):
            return condition.cat.codes.to_numpy(np.int64)
        return (condition > condition.mean()).to_numpy(np.int64)


def read_comparison(
    adata: AnnData,
    fit: Mapping[str, Any],
    names: Sequence[str],
    condition: str,
    *,
    reference: Any,
    paired_by: str | None,
    covariates: str | Sequence[str] | None,
    replicates: str,
) -> Comparison:
    """Check the design of a test on the groups `names` of a fit with the options `fit`. Only `adata.obs` is read."""
    if not isinstance(replicates, str) or replicates not in {"groups", "cells"}:
        raise ValueError(f'replicates must be "groups" or "cells", not {replicates!r}.')
    named = {"condition": condition} | ({} if paired_by is None else {"paired_by": paired_by})
    for option, name in named.items():
        if not isinstance(name, str):
            raise TypeError(f"{option} takes the name of one column of adata.obs, not {type(name).__name__}.")
    parsed = parse_covariates(adata, covariates)
    if condition == paired_by or condition in parsed.columns:
        raise ValueError(f"{condition!r} is the condition, so leave it out of paired_by and covariates.")
    columns = dict.fromkeys(parsed.columns, True) | dict.fromkeys(named.values(), False)
    values = pd.DataFrame(
        {name: group_values(adata, fit, names, name, covariate=adjusted) for name, adjusted in columns.items()}
    )
    values, notes = _usable(values, condition, paired_by)

    groups = pd.DataFrame({"name": values.index, "condition": _condition(values[condition], reference)})
    blocks = np.zeros(len(values), np.int64)
    if paired_by is not None:
        groups["pair"], blocks = values[paired_by].array, levels_of(values[paired_by])[0]
    if isinstance(groups["condition"].dtype, pd.CategoricalDtype):
        levels = groups["condition"].cat.categories
        tested, reference = pd.get_dummies(groups["condition"], drop_first=True).to_numpy(float), levels[0]
    else:
        tested = groups[["condition"]].to_numpy()
    terms = np.column_stack([_covariate_terms(values, parsed), tested])
    contrast = Contrast(terms - terms.mean(0), tested.shape[1], blocks)
    _require_estimable(contrast, condition, paired_by, parsed)
    if replicates == "groups":
        _require_replicates(contrast, groups["condition"], condition, parsed)
    params = {"condition": condition, "reference": reference, "paired_by": paired_by}
    params |= {"covariates": parsed.formula or parsed.columns or None, "replicates": replicates}
    return Comparison(groups.set_axis(pd.Index(names).get_indexer(values.index)), contrast, notes, params)


def _usable(values: pd.DataFrame, condition: str, paired_by: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The groups that have every value, and a partner if the test is paired."""
    notes = []
    for name in values.columns:
        missing = values[name].isna()
        if missing.all():
            raise ValueError(f"None of the fit's groups is left with a value in adata.obs[{name!r}]. Fill it in.")
        if missing.any():
            notes.append(f"The test leaves out {listed(values.index[missing])}, with no cell that has a {name!r}.")
        values = values[~missing]
    if paired_by is not None:
        alone = ~values[paired_by].duplicated(keep=False)
        if alone.all():
            raise ValueError(
                f"No two groups have the same {paired_by!r}, so there are no pairs. Leave paired_by out, or fit the "
                f"networks with groupby={[paired_by, condition]!r} if each was seen in several conditions."
            )
        if alone.any():
            notes.append(f"The test leaves out {listed(values.index[alone])}, with no partner in {paired_by!r}.")
        values = values[~alone]
    return values, notes


def _numbers(column: pd.Series) -> np.ndarray | None:
    """The column as floats, or None if it holds labels."""
    if column.dtype.kind in "mM":
        raise TypeError(f"adata.obs[{column.name!r}] holds dates or durations. Convert it to numbers or to categories.")
    if column.infer_objects().dtype.kind not in "iuf":
        return None
    numbers = column.to_numpy(dtype=float)
    if np.isinf(numbers).any():
        raise ValueError(
            f"adata.obs[{column.name!r}] is infinite for {listed(column.index[np.isinf(numbers)])}. "
            "Correct it, or set it to NaN to leave those groups out."
        )
    return numbers


def _condition(column: pd.Series, reference: Any) -> np.ndarray | pd.Categorical:
    """Numbers, or levels with the reference first. Numbers count as levels when one is named the reference."""
    (codes, texts), numbers = levels_of(column), _numbers(column)
    if len(texts) < 2:
        raise ValueError(
            f"Every group has {texts[0]!r} in adata.obs[{column.name!r}], so there is nothing to compare. "
            "Fit the networks to the groups of all conditions together."
        )
    if numbers is not None and reference is None:
        return numbers
    levels = [column.iloc[np.argmax(codes == code)] for code in range(len(texts))]
    first = 0
    if reference is not None:
        if not pd.api.types.is_scalar(reference) and not isinstance(reference, pd.Interval):
            raise TypeError(f"reference takes one level of the condition, not {type(reference).__name__}.")
        matches = [i for i, level in enumerate(levels) if texts[i] == str(reference) or (level == reference) is True]
        matches += [] if numbers is None else list(codes[numbers == reference])
        if not matches:
            raise unknown("level", reference, texts, where=f"the tested groups' adata.obs[{column.name!r}]")
        first = matches[0]
    categorical = pd.Categorical.from_codes(codes, levels)
    return categorical.reorder_categories([levels[first], *levels[:first], *levels[first + 1 :]])


def _covariate_terms(values: pd.DataFrame, covariates: Covariates) -> np.ndarray:
    table: dict[str, Any] = {}
    for name in covariates.columns:
        numbers = _numbers(values[name])
        table[name] = pd.Categorical.from_codes(*levels_of(values[name])) if numbers is None else numbers
    terms = build_design(pd.DataFrame(table, index=pd.RangeIndex(len(values))), covariates.formula)[0]
    # Centring would turn the rounding errors of a constant into a term.
    return terms[:, np.ptp(terms, axis=0) > 1e-12 * np.abs(terms).max(axis=0)]


def _require_estimable(contrast: Contrast, condition: str, paired_by: str | None, covariates: Covariates) -> None:
    terms, tested, blocks = contrast.terms, contrast.tested, contrast.blocks
    if rank(terms[:, -tested:], blocks) < tested:
        raise ValueError(
            f"The levels of {condition!r} cannot all be compared within the same {paired_by!r}. "
            "A paired test needs donors that were seen in several conditions. Leave paired_by out."
        )
    if rank(terms, blocks) < rank(terms[:, :-tested], blocks) + tested:
        raise ValueError(
            f"{condition!r} is confounded with the covariates {listed(covariates.columns)}: among these groups they "
            "determine it, so its effect cannot be told from theirs. Use fewer covariates."
        )


def _require_replicates(contrast: Contrast, values: pd.Series, condition: str, covariates: Covariates) -> None:
    cells = 'To compare only these samples, with their cells as the replicates, pass replicates="cells".'
    if isinstance(values.dtype, pd.CategoricalDtype) and (single := values.value_counts(sort=False) < 2).any():
        raise ValueError(
            f"Too few replicates: adata.obs[{condition!r}] has only one group with {listed(single.index[single])}. "
            "The replicates are groups, and each level needs at least 2. Fit one network for each donor or sample, "
            f"merge rare levels, or set them to NaN to leave them out. {cells}"
        )
    if len(values) <= rank(contrast.terms, contrast.blocks) + len(np.unique(contrast.blocks)):
        raise ValueError(
            f"Too few replicates: the model has as many terms as there are groups ({len(values)}), which leaves "
            "nothing to measure the variation between them. "
            f"Add donors{', or use fewer covariates' * bool(covariates.columns)}"
            f". {cells}"
        )
