"""Which groups a test between conditions compares, and by what linear model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._names import listed, unknown
from ..tables import read_column
from .between import Change, Model, additive, from_formula, inestimable
from .contrast import Contrast, rank
from .covariates import Covariates, parse_covariates
from .formula import is_safe
from .groups import group_values, levels_of


@dataclass(frozen=True)
class Question:
    """The user's options that say what is compared. They are described in `tl.differential_edges`."""

    condition: str
    reference: Any
    paired_by: str | None
    covariates: str | Sequence[str] | None
    design: str | None
    contrasts: str
    replicates: str

    def __post_init__(self) -> None:
        for option, known in (("replicates", ("groups", "cells")), ("contrasts", ("any", "each"))):
            if not isinstance(given := getattr(self, option), str) or given not in known:
                raise ValueError(f'{option} must be "{known[0]}" or "{known[1]}", not {given!r}.')
        for option, name in (("condition", self.condition), ("paired_by", self.paired_by)):
            if not isinstance(name, str) and (option, name is None) != ("paired_by", True):
                raise TypeError(f"{option} takes the name of one column of adata.obs, not {type(name).__name__}.")
        if self.design is not None and not isinstance(self.design, str):
            raise TypeError(f'design takes a formula, such as "~ sex * disease", not {type(self.design).__name__}.')
        if self.design is not None and self.covariates is not None:
            raise ValueError("design holds the whole model. Add the covariates to it, and leave covariates out.")


@dataclass(frozen=True)
class Comparison:
    """The groups of a test, in the order of the fit."""

    #: Indexed by position in the fit: name, condition (categorical with the reference first, or numeric), any pair.
    groups: pd.DataFrame
    contrast: Contrast
    #: The words for each of the contrast's changes.
    changes: list[Change]
    #: For a numeric condition, its lowest value and then those at which the changes are read.
    points: np.ndarray | None
    #: A sentence for each kind of thing that was carried on with.
    notes: list[str]
    params: dict[str, Any]


def read_comparison(adata: AnnData, fit: Mapping[str, Any], names: Sequence[str], asked: Question) -> Comparison:
    """Check the design of a test on the groups `names` of a fit with the options `fit`. Only `adata.obs` is read."""
    paired_by, (parsed, tested) = asked.paired_by, _variables(adata, asked)
    named = tested if paired_by is None else [*tested, paired_by]
    columns = dict.fromkeys(parsed.columns, True) | dict.fromkeys(named, False)
    values = pd.DataFrame(
        {name: group_values(adata, fit, names, name, covariate=adjusted) for name, adjusted in columns.items()}
    )
    values, notes = _usable(values, tested[-1], paired_by)

    conditions = [
        pd.Series(_condition(values[name], asked.reference if name == tested[-1] else None), name=name)
        for name in tested
    ]
    groups = pd.DataFrame({"name": values.index, "condition": _crossed(conditions)})
    blocks = np.zeros(len(values), np.int64)
    if paired_by is not None:
        groups["pair"], blocks = values[paired_by].array, levels_of(values[paired_by])[0]
    table = pd.DataFrame({name: _covariate(values[name]) for name in parsed.columns}, pd.RangeIndex(len(values)))
    if asked.design is None:
        model = additive(table, parsed.formula, conditions[0], blocks)
    else:
        for column in filter(_has_levels, conditions):
            table[column.name] = _covariate(values[column.name].astype("category"))
        model = from_formula(table, asked.design, conditions, blocks)

    _require_estimable(model, asked, parsed)
    if asked.contrasts == "each" and not all(map(_has_levels, conditions)):
        raise ValueError(
            f'contrasts="each" compares levels, but {asked.condition!r} holds numbers. '
            "Name one of them as the reference to make them levels, or leave contrasts out."
        )
    if asked.replicates == "groups":
        _require_replicates(model, groups["condition"], asked.condition, parsed)
    notes += [_on_codes(name) for name in values if name in model.names and _looks_coded(adata, values[name])]
    reference = conditions[-1].cat.categories[0] if _has_levels(conditions[-1]) else None
    adjusted = None if asked.design is not None else parsed.formula or parsed.columns or None
    params = asdict(replace(asked, covariates=adjusted, reference=reference))
    groups = groups.set_axis(pd.Index(names).get_indexer(values.index))
    return Comparison(groups, model.contrast, model.changes, model.points, notes, params)


def _variables(adata: AnnData, asked: Question) -> tuple[Covariates, list[str]]:
    """The columns of the design or of the covariates, and the one or two that are tested."""
    condition, tested = asked.condition, [asked.condition]
    if asked.design is None:
        parsed = parse_covariates(adata, asked.covariates)
        if condition == asked.paired_by or condition in parsed.columns:
            raise ValueError(
                f"{condition!r} is the condition, so leave it out of paired_by and covariates. "
                "For an interaction or a curve, pass the whole model as design=."
            )
        return parsed, tested
    parsed = parse_covariates(adata, asked.design if "~" in asked.design else f"~ {asked.design}")
    if not is_safe(asked.design, parsed.columns):
        raise ValueError(
            f"design={asked.design!r} holds more than columns, operators and the usual transforms, such as C, log and "
            "bs, and is not run. Compute that term as a column of adata.obs, and name the column."
        )
    if condition not in adata.obs.columns and condition.count(":") == 1:
        tested = [name.strip(" `") for name in condition.split(":")]
    for name in tested:
        if name not in parsed.columns:
            advice = 'The condition is one of its columns, or two as "sex:disease" for their interaction.'
            raise unknown("column", name, parsed.columns, where=f"design={asked.design!r}", advice=advice)
    if asked.paired_by in tested:
        raise ValueError(f"{asked.paired_by!r} is the condition, so leave it out of paired_by.")
    return parsed, tested


def _has_levels(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _crossed(conditions: list[pd.Series]) -> pd.Series:
    """What a group is shown as: its condition, or for an interaction its pair of levels, or else its number."""
    if len(conditions) == 1 or not all(map(_has_levels, conditions)):
        return sorted(conditions, key=_has_levels)[0]
    first, second = (column.cat for column in conditions)
    labels = [f"{a}, {b}" for a in first.categories for b in second.categories]
    codes = first.codes.astype(np.int64) * len(second.categories) + second.codes
    return pd.Series(pd.Categorical(np.take(labels, codes), list(dict.fromkeys(labels)))).cat.remove_unused_categories()


def _looks_coded(adata: AnnData, column: pd.Series) -> bool:
    """Whether integers run about 0, 1, 2 or 1, 2, 3. Two of them give the same model as numbers and as levels."""
    if read_column(adata.obs, str(column.name)).infer_objects().dtype.kind not in "iu":
        return False
    return column.nunique() > 2 and column.min() >= 0 and column.max() <= column.nunique() + 1


def _on_codes(name: str) -> str:
    column = f"adata.obs[{name!r}]"
    return (
        f"{column} holds small integers, and was fitted as a number with one slope. If they are codes for levels, "
        f'set {column} = {column}.astype("category"). If they are amounts, astype(float) says so.'
    )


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


def _covariate(column: pd.Series) -> np.ndarray | pd.Categorical:
    """Numbers, or levels as text."""
    numbers = _numbers(column)
    return pd.Categorical.from_codes(*levels_of(column)) if numbers is None else numbers


def _require_estimable(model: Model, asked: Question, covariates: Covariates) -> None:
    condition, (terms, tested, blocks) = asked.condition, attrgetter("terms", "tested", "blocks")(model.contrast)
    if not tested:
        raise ValueError(
            f"No term of design={asked.design!r} changes with {condition!r}. An interaction is written with *, as in "
            '"~ sex * disease".'
        )
    if not (tied := inestimable(model)):
        return
    if rank(terms[:, -tested:], blocks) < rank(terms[:, -tested:], 0 * blocks):
        raise ValueError(
            f"The levels of {condition!r} cannot all be compared within the same {asked.paired_by!r}, which determines "
            f"the terms {tied}. A paired test needs donors that were seen in several conditions. Leave paired_by out."
        )
    if asked.design is not None:
        raise ValueError(
            f"The effect of {condition!r} cannot be estimated in design={asked.design!r}: among these groups, the "
            f"terms {tied} are constant or determine one another. An interaction needs groups with every combination "
            "of levels. Use fewer terms."
        )
    raise ValueError(
        f"{condition!r} is confounded with the covariates {listed(covariates.columns)}: among these groups the terms "
        f"{tied} determine one another, so its effect cannot be told from theirs. Use fewer covariates."
    )


def _require_replicates(model: Model, values: pd.Series, condition: str, covariates: Covariates) -> None:
    cells = 'To compare only these samples, with their cells as the replicates, pass replicates="cells".'
    if isinstance(values.dtype, pd.CategoricalDtype) and (single := values.value_counts(sort=False) < 2).any():
        raise ValueError(
            f"Too few replicates: the condition {condition!r} has only one group with {listed(single.index[single])}. "
            "The replicates are groups, and each level needs at least 2. Fit one network for each donor or sample, "
            f"merge rare levels, or set them to NaN to leave them out. {cells}"
        )
    blocks = model.contrast.blocks
    if len(values) <= rank(model.contrast.terms, blocks) + len(np.unique(blocks)):
        raise ValueError(
            f"Too few replicates: the terms {listed(model.names)} fit all {len(values)} groups exactly, which leaves "
            "nothing to measure the variation between them. "
            f"Add donors{', or use fewer covariates or terms' * bool(covariates.columns)}. {cells}"
        )
