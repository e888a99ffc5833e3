"""The terms of the model between groups, and what in them is the condition's effect.

The effect is defined by prediction, so it does not depend on how a formula codes its terms. Each group is given each
value of the condition in turn, with its other columns left alone. The condition has no effect if none of that changes a
prediction, and a reported difference is the mean change over the groups. For an interaction of two columns, the same
holds of differences of differences.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._names import listed
from .contrast import Contrast, rank
from .covariates import design_with_state

#: A curve is evaluated at up to so many of the condition's values.
_POINTS = 21
#: Less than this share of a term's spread is rounding.
_ROUNDING = 1e-8


class Change(NamedTuple):
    """The words for one reported difference."""

    #: The level that is compared with the reference, the number at which a curve is read, or text.
    level: Any
    #: Such as "disease: ill - healthy".
    text: str


class Model(NamedTuple):
    """The model of a test, before it is known to be estimable."""

    contrast: Contrast
    changes: list[Change]
    #: Groups x the terms as the user wrote them, and their names.
    written: np.ndarray
    names: list[str]
    #: For a numeric condition, its lowest value and then those at which the changes are read.
    points: np.ndarray | None


def additive(table: pd.DataFrame, formula: str | None, condition: pd.Series, blocks: np.ndarray) -> Model:
    """The covariates in `table`, or a `formula` over them, plus the condition's levels or its slope."""
    points, (others, names) = _points(condition), design_with_state(table, formula, None)[:2]
    if isinstance(condition.dtype, pd.CategoricalDtype):
        own, at = np.eye(len(points))[condition.cat.codes, 1:], np.eye(len(points))[:, 1:]
        names += [f"{condition.name}[T.{level}]" for level in points[1:]]
    else:
        own, at, names = condition.to_numpy()[:, None], points.to_numpy()[:, None], [*names, str(condition.name)]
    moved = np.column_stack([np.tile(others.mean(0), (len(at), 1)), at])
    return _model(np.column_stack([others, own]), names, moved[:, None], [condition], blocks)


def from_formula(table: pd.DataFrame, formula: str, tested: Sequence[pd.Series], blocks: np.ndarray) -> Model:
    """A `formula` over `table`. One column is `tested` for all its effects, and two for their interaction."""
    points, copies = [_points(column) for column in tested], []
    for values in itertools.product(*points):
        copy = table.copy()
        for column, value in zip(tested, values, strict=True):
            copy[column.name] = table[column.name].iloc[[np.argmax(column == value)] * len(table)].array
        copies.append(copy)
    written, names, state = design_with_state(table, formula, None)
    moved = design_with_state(pd.concat(copies, ignore_index=True), formula, state)[0]
    return _model(written, names, moved.reshape(*map(len, points), *written.shape), tested, blocks)


def _points(column: pd.Series) -> pd.Index:
    """The levels, the reference first, or ascending numbers that the column has."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories
    values = np.unique(column)
    return pd.Index(values[np.unique(np.linspace(0, len(values) - 1, _POINTS).round().astype(int))])


def _model(
    written: np.ndarray, names: list[str], moved: np.ndarray, tested: Sequence[pd.Series], blocks: np.ndarray
) -> Model:
    """`moved` has the terms as (points of each tested column) x groups x terms. One group may stand for all."""
    # Centring would turn the rounding errors of a constant into a term.
    varies = np.ptp(written, axis=0) > 1e-12 * np.abs(written).max(axis=0)
    # A term that is constant among the groups but moves with the condition, as for an empty cell, cannot be estimated.
    centre, spread = written.mean(0), np.where(varies, written.std(0), np.maximum(np.abs(written[0]), 1))
    written, moved = (written - centre) / spread * varies, (moved - centre) / spread
    reference, words, span = moved[0].mean(0) if len(tested) == 1 else None, [], None

    for axis, column in enumerate(tested):
        points = _points(column)
        moved = np.moveaxis(moved, axis, 0)
        moved, name = moved[1:] - moved[0], column.name
        if isinstance(column.dtype, pd.CategoricalDtype):
            words.append([Change(level, f"{name}: {level} - {points[0]}") for level in points[1:]])
        elif np.allclose(moved.T, moved[-1].T[..., None] * _shares(points), rtol=0, atol=_ROUNDING):
            moved, span = moved[-1:], (span or 1) * (points[-1] - points[0])
            words.append([Change("slope", f"{name}: per unit, from {points[0]:.4g} to {points[-1]:.4g}")])
        else:
            words.append([Change(point, f"{name}: {point:.4g} - {points[0]:.4g}") for point in points[1:]])
        moved = np.moveaxis(moved, 0, axis)

    # The terms are turned so that the last span all that the condition can change, and the others none of it.
    rows = moved.reshape(-1, len(names))
    lengths, directions = np.linalg.eigh(rows.T @ rows / len(rows))
    terms, changes = written @ directions, moved.mean(-2).reshape(-1, len(names)) @ directions / (span or 1)
    terms[:, terms.std(0) < _ROUNDING] = 0
    count = int((lengths > _ROUNDING**1.5).sum())
    kept = terms.any(0) | (np.arange(len(names)) >= len(names) - count)
    reference = None if reference is None else (reference @ directions)[kept]
    contrast = Contrast(terms[:, kept], count, blocks, _strata(tested), changes[:, kept], reference, span)

    if len(tested) > 1:
        both = itertools.product(*words)
        words = [[Change(f"{a.level}:{b.level}", f"({a.text}) x ({b.text})") for a, b in both]]
    numbers = None
    if len(tested) == 1 and not isinstance(tested[0].dtype, pd.CategoricalDtype):
        numbers = points.to_numpy() if span is None else points.to_numpy()[[0, -1]]
    return Model(contrast, words[0], written, names, numbers)


def _shares(points: pd.Index) -> np.ndarray:
    """How far along from the first to the last each point after the first lies."""
    return (points.to_numpy()[1:] - points[0]) / (points[-1] - points[0])


def _strata(tested: Sequence[pd.Series]) -> np.ndarray:
    """Each group's combination of levels."""
    codes = [c.cat.codes if isinstance(c.dtype, pd.CategoricalDtype) else c > c.mean() for c in tested]
    return np.unique(np.column_stack(codes).astype(np.int64), axis=0, return_inverse=True)[1].ravel()


def tied_terms(model: Model) -> str:
    """The terms that depend on one another."""
    blocks = model.contrast.blocks
    whole = rank(model.contrast.terms, blocks)
    spare = [k for k in range(1, len(model.names)) if rank(np.delete(model.written, k, 1), blocks) == whole]
    return listed(model.names[k] for k in spare)
