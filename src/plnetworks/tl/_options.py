"""Checks of the options that describe the prior and the stopping rule."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._model.core.options import Options
from .._model.priors import PRIORS
from .._names import listed


def _number(name: str, value: Any, valid: Callable[[float], bool], wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not valid(float(value)):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def _one_of(name: str, value: Any, known: list[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} must be one of {listed(known)}, not {value!r}.")
    return str(value)


def _grid(v0: Any) -> np.ndarray:
    values = np.ravel(np.asarray(v0, dtype=object))
    if len(values) == 0:
        raise ValueError("v0 is empty. Give one value or several, or None for the paper's grid.")
    wanted = "a positive, finite number, or a list of them"
    return np.unique([_number("v0", value, lambda v: 0 < v < math.inf, wanted) for value in values])


def check_rng(rng: Any) -> int:
    """A seed that can be stored: the number itself, or one drawn from a generator."""
    try:
        generator = np.random.default_rng(rng)
        return int(rng) if isinstance(rng, Integral) and int(rng) < 2**63 else int(generator.integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}.") from None


def unused(options: Options, prior: str) -> list[str]:
    """The options that differ from their defaults, and that the prior of this name does not use."""
    default, others = vars(Options()), vars(options).keys() - PRIORS[prior].options - {"prior"}
    return [name for name in default if name in others and not np.array_equal(getattr(options, name), default[name])]


def check_options(
    *, prior: Any, share_within: Any, v0: Any, slab_ratio: Any, p0: Any, tau: Any, criterion: Any
) -> Options:
    """The checked options. A matrix `p0` is left out until the genes are known: see `prior_knowledge`."""
    matrix, wanted = isinstance(p0, pd.DataFrame), "between 0 and 1 (exclusive), or a genes x genes DataFrame"
    options = Options(
        prior=_one_of("prior", prior, list(PRIORS)),
        v0=None if v0 is None else _grid(v0),
        slab_ratio=_number("slab_ratio", slab_ratio, lambda v: 1 <= v < math.inf, "finite and at least 1"),
        p0=0.5 if matrix else _number("p0", p0, lambda v: 0 < v < 1, wanted),
        tau=_number("tau", tau, lambda v: v > 0, "positive, or math.inf for no penalty on the diagonal"),
        criterion=_one_of("criterion", criterion, ["ebic", "bic", "aic"]),
    )
    if names := unused(replace(options, p0=np.nan) if matrix else options, prior):
        raise ValueError(f'prior="{prior}" does not use {listed(names)}. Leave that out, or pass prior="joint".')
    if not PRIORS[prior].borrows and share_within is not None:
        raise ValueError(
            f'With prior="{prior}" no group borrows from another. Leave share_within out, or change the prior.'
        )
    if options.slab_ratio == 1 and (matrix or options.p0 != 0.5):
        raise ValueError("With slab_ratio=1 spike and slab are the same, so p0 has no effect. Leave one of them out.")
    return options


def check_stopping(max_iter: Any, tol: Any) -> tuple[float, int]:
    """The checked tolerance and number of rounds."""
    if isinstance(max_iter, bool) or not isinstance(max_iter, Integral) or max_iter < 1:
        raise ValueError(f"max_iter must be a whole number of at least 1, not {max_iter!r}.")
    return _number("tol", tol, lambda v: 0 < v < math.inf, "a positive number"), int(max_iter)


def prior_knowledge(p0: pd.DataFrame, genes: pd.Index) -> np.ndarray:
    """The prior probabilities of the chosen genes' pairs, by name. The diagonal is not used."""
    table = p0.rename(index=str, columns=str)
    table = table.loc[table.index.isin(genes), table.columns.isin(genes)]
    if table.index.has_duplicates or table.columns.has_duplicates:
        twice = table.index[table.index.duplicated()].union(table.columns[table.columns.duplicated()])
        raise ValueError(
            f"p0 names {listed(twice.unique())} more than once. Keep one row and one column for each gene."
        )
    if len(missing := genes[~(genes.isin(table.index) & genes.isin(table.columns))]):
        raise ValueError(
            f"p0 lacks a row or a column for {listed(missing)}. "
            "Fill them in: p0.reindex(index=adata.var_names, columns=adata.var_names, fill_value=0.5)."
        )
    values = table.loc[genes, genes].apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True, na_value=np.nan)
    np.fill_diagonal(values, 0.5)
    for wrong, cause, way_out in (
        (
            ~((values >= 0) & (values <= 1)),
            "is not a probability",
            "Use values from 0 to 1, and 0.5 where nothing is known",
        ),
        (~np.isclose(values, values.T), "is not symmetric", "Edges have no direction: use np.maximum(p0, p0.T)"),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            raise ValueError(f"p0 {cause} at {genes[i]!r}, {genes[j]!r} ({table.loc[genes[i], genes[j]]}). {way_out}.")
    return (values + values.T) / 2
