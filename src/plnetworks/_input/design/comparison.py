"""Which groups a test between conditions compares, and by what linear model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._names import listed, unknown
from ..labels import text_as_numbers, without_placeholders
from ..tables import read_column
from .between import Change, Model, additive, from_formula, tied_terms
from .contrast import Contrast, rank
from .covariates import Covariates, parse_covariates
from .donors import combinations, likely_donor, random_effect, with_donors
from .formula import is_safe
from .groups import group_values, levels_of
from .windows import windows

_CELLS = 'To compare only these samples, with their cells as the replicates, pass replicates="cells".'


@dataclass(frozen=True)
class Question:
    """The user's options that say what is compared. They are described in `tl.differential_edges`."""

    condition: str
    reference: Any
    paired_by: str | None
    donor: str | None
    covariates: str | Sequence[str] | None
    design: str | None
    contrasts: str
    replicates: str

    def __post_init__(self) -> None:
        for option, known in (("replicates", ("groups", "cells")), ("contrasts", ("any", "each"))):
            if not isinstance(given := getattr(self, option), str) or given not in known:
                raise ValueError(f'{option} must be "{known[0]}" or "{known[1]}", not {given!r}.')
        for option, name in (("condition", self.condition), ("paired_by", self.paired_by), ("donor", self.donor)):
            if not isinstance(name, str) and (name is not None or option == "condition"):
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
    #: Along a number that each cell has, every group has two rows, and these are groups x 2 bounds: see `windows`.
    cuts: np.ndarray | None


def read_comparison(adata: AnnData, fit: Mapping[str, Any], labels: pd.DataFrame, asked: Question) -> Comparison:
    """Check the design of a test on some groups of a fit with the options `fit`. Only `adata.obs` is read.

    `labels` has their `groupby` columns, and is indexed by their positions in the fit and their names.
    """
    positions, labels = pd.Series(*map(labels.index.get_level_values, (0, 1))), labels.droplevel(0)
    asked = _spelled_out(adata, asked)
    parsed, tested = _variables(adata, asked)
    along = fit.get("along") if fit.get("along") in tested else None
    values, notes = _values(adata, fit, labels.index, asked, parsed, tested, along)
    donor, donors = _donors(asked, values, labels.loc[values.index], [name for name in tested if name != along])
    labelled = {asked.paired_by, donor, None if asked.reference is None else tested[-1]}
    for name in values.select_dtypes(["object", "category", "string"]).columns.drop(list(labelled), errors="ignore"):
        # Judged on one row a donor, since a donor's repeated age would pass for a label.
        once = values[name][~pd.Series(combinations([donors, values[name]])).duplicated().to_numpy()]
        if (numbers := text_as_numbers(once)) is not once:
            values[name] = values[name].astype(object).map(dict(zip(once, numbers, strict=True)))
    cuts, pairs, levels = None, values.get(asked.paired_by), [values[name] for name in tested if name != along]
    if along is not None:
        ends = windows(adata, fit, list(values.index), common=len(tested) > 1)
        if len(short := values.index.difference(ends.index)):
            notes.append(f"The test leaves out {listed(short)}, with too few cells at one end of {along!r}.")
        values, donors = values.loc[ends.index].assign(**{along: ends["at"].to_numpy()}), donors.loc[ends.index]
        # A donor is compared with itself, within each condition.
        pairs = pd.Series(combinations([donors, *(values[column.name] for column in levels)]))
        cuts, levels = ends["cut"].to_numpy().reshape(-1, 2), [pd.Series(np.arange(len(ends)) % 2)]
        if pairs.max() == 0 and asked.replicates == "groups":
            asked = replace(asked, replicates="cells")
            notes.append(f"With one {donor or 'group'}, cells were the replicates: this speaks of it alone.")

    conditions = [
        pd.Series(_condition(values[name], asked.reference if name == tested[-1] else None), name=name)
        for name in tested
    ]
    groups = pd.DataFrame({"name": values.index, "condition": _crossed(conditions)})
    blocks = np.zeros(len(values), np.int64)
    if pairs is not None:
        groups["pair"], blocks = pairs.array if along is None else values.index, levels_of(pairs)[0]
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
    contrast = model.contrast
    if asked.replicates == "groups":
        contrast = with_donors(contrast, donors if along is None else pairs, levels, labels.loc[values.index])
        shown = [groups["condition"], *conditions]
        _require_replicates(
            model, contrast, next(filter(_has_levels, shown), shown[0]), donors, asked.condition, parsed
        )
    notes += [_on_codes(name) for name in values if name in model.names and _looks_coded(adata, values[name])]
    reference = conditions[-1].cat.categories[0] if _has_levels(conditions[-1]) else None
    adjusted = None if asked.design is not None else parsed.formula or parsed.columns or None
    params = asdict(replace(asked, covariates=adjusted, reference=reference, donor=donor))
    groups = groups.set_axis(pd.Index(positions[values.index]))
    return Comparison(groups, contrast, model.changes, model.points, notes, params, cuts)


def _spelled_out(adata: AnnData, asked: Question) -> Question:
    """The question with any `(1|donor)` as its donor, and with the design that an interaction implies."""
    changed: dict[str, Any] = {}
    for option in ("design", "covariates"):
        given, kept = getattr(asked, option), []
        for text in given if isinstance(given, list | tuple) else [given]:
            if isinstance(text, str) and "|" in text and text not in adata.obs.columns:
                text, donor = random_effect(text)
                if donor is not None and asked.donor not in ("auto", donor):
                    raise ValueError(f"The formula has (1|{donor}), but donor={asked.donor!r}. Leave donor out.")
                changed["donor"] = donor or changed.get("donor", asked.donor)
            kept += [text] * (not isinstance(text, str) or bool(text))
        changed[option] = kept if isinstance(given, list | tuple) else (kept or [None])[0]
    asked, names = replace(asked, **changed), [name.strip(" `") for name in asked.condition.split(":")]
    if len(names) == 2 and asked.condition not in adata.obs.columns and asked.design is None is asked.covariates:
        return replace(asked, design="~ `{}` * `{}`".format(*names))
    return asked


def _values(
    adata: AnnData,
    fit: Mapping[str, Any],
    names: pd.Index,
    asked: Question,
    parsed: Covariates,
    tested: list[str],
    along: str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The columns that the question names, for the groups that have them all, and what is to be said of the others."""
    if along is not None and (asked.paired_by, asked.covariates) != (None, None):
        raise ValueError(
            f"Along {along!r}, each group is compared with itself, so leave paired_by and covariates out. To ask "
            f'whether conditions change differently, test "{along}:condition".'
        )
    blocking = [name for name in (asked.paired_by, asked.donor) if name not in (None, "auto")]
    values, notes = pd.DataFrame(index=names), list[str]()
    for name in dict.fromkeys(name for name in [*parsed.columns, *tested, *blocking] if name != along):
        column = group_values(adata, fit, list(names), name, covariate=name not in [*tested, *blocking])
        cleaned, said = without_placeholders(column)
        named = name == tested[-1] and asked.reference is not None
        if not named or not (column[cleaned.isna()].astype(str) == str(asked.reference)).any():
            column, notes = cleaned, notes + said
        values[name] = column
    if asked.donor in blocking and (lacking := values.isna().sum(axis=1).eq(1) & values[asked.donor].isna()).any():
        raise ValueError(f"adata.obs[{asked.donor!r}] names no donor for {listed(names[lacking])}. Fill it in.")
    values, left_out = _usable(values, tested[-1], asked.paired_by)
    return values.copy(), notes + left_out


def _donors(
    asked: Question, values: pd.DataFrame, labels: pd.DataFrame, tested: list[str]
) -> tuple[str | None, pd.Series]:
    """The column that names the donors, and each group's. With none, each group is a donor."""
    donor = asked.donor
    if donor == "auto":
        donor = likely_donor(labels, values[tested]) if labels.shape[1] > 1 and asked.replicates == "groups" else None
    elif donor is not None and asked.replicates == "cells":
        raise ValueError(f'{donor!r} names the replicates, and so does replicates="cells". Leave one of them out.')
    return donor, values.index.to_series() if donor is None else (values if donor in values else labels)[donor]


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
    if model.contrast.is_estimable:
        return
    tied = tied_terms(model)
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


def _require_replicates(
    model: Model, contrast: Contrast, values: pd.Series, donors: pd.Series, condition: str, covariates: Covariates
) -> None:
    units, unit = levels_of(donors)[0], "group" if donors.is_unique or donors.name is None else f"{donors.name!r}"
    advice = _CELLS if unit == "group" else f"{_CELLS} If {unit} does not name the donors, pass donor=."
    if _has_levels(values) and (single := pd.Series(units).groupby(values, observed=False).nunique() < 2).any():
        raise ValueError(
            f"Too few replicates: the condition {condition!r} has only one {unit} with {listed(single.index[single])}. "
            "The replicates are donors, and each level needs at least 2. Fit one network for each donor or sample, "
            f"merge rare levels, or set them to NaN to leave them out. {advice}"
        )
    # What cannot be seen within donors has only the donors' means to be measured against.
    within = replace(contrast, blocks=combinations([pd.Series(units), pd.Series(contrast.blocks)]))
    if not contrast.freedom or (contrast.freedom == within.freedom and not within.is_estimable):
        raise ValueError(
            f"Too few replicates: the terms {listed(model.names)} fit each {unit} exactly, which leaves nothing to "
            "measure the variation between them. "
            f"Add donors{', or use fewer covariates or terms' * bool(covariates.columns)}. {advice}"
        )
