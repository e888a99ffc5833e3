"""Covariates, as a design matrix that every group can use."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import linalg

from ..._names import listed, unknown
from ..labels import text_as_numbers
from ..tables import column_names, read_column
from ..thresholds import COLLINEAR
from .formula import INTERCEPT, bare_columns, columns_in, evaluate, is_safe
from .groups import levels_of

_BACKTICKS = "In a formula, put names with spaces or operators in backticks. Or give a list of columns."


@dataclass(frozen=True)
class Covariates:
    """The obs columns that the design is made of, and the formula over them, if there is one."""

    columns: list[str]
    formula: str | None = None

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> "Covariates":
        """Those that a fit's `params` record."""
        columns, formula = params.get("covariates"), params.get("formula")
        return cls([] if columns is None else [str(name) for name in columns], formula and str(formula))


def trusted_covariates(
    params: Mapping[str, Any], given: str | None = None, option: str = "formula"
) -> str | list[str] | None:
    """The `covariates` option of a stored fit. A formula must be plainly harmless, or be `given` again by the user."""
    stored = Covariates.of(params)
    if given is not None and given != stored.formula:
        used = "no formula" if stored.formula is None else f"the formula {stored.formula!r}"
        raise ValueError(f"The fit used {used}, not {given!r}. Leave formula out, or pass that of the fit.")
    if stored.formula is not None and given is None and not is_safe(stored.formula, stored.columns):
        raise ValueError(
            f"The fit's covariates are the formula {stored.formula!r}, which is Python code beyond columns, small "
            "numbers, operators and the usual transforms. Code that may have come from a file is not run unasked. If "
            f"you wrote it, or have read it and trust it, pass the same text again as {option}=."
        )
    return stored.formula or stored.columns or None


def carried_state(params: Mapping[str, Any], covariates: Any) -> str | None:
    """What a fit's formula has learned, for other cells with the same `covariates`. Their levels are their own."""
    if not isinstance(covariates, str) or covariates != params.get("formula") or not params.get("formula_state"):
        return None
    return json.dumps(json.loads(params["formula_state"]) | {"levels": {}})


def parse_covariates(adata: AnnData, covariates: Any) -> Covariates:
    """Tell columns from a formula. The name of a column is always that column, whatever it looks like."""
    if covariates is None:
        return Covariates([])
    known = list(adata.obs.columns)
    if isinstance(covariates, str) and covariates not in known and re.search(r"[~+*:(`{/^-]|^\s*1\s*$", covariates):
        parsed = Covariates(_formula_columns(covariates, known), covariates)
    else:
        parsed = Covariates(column_names("covariates", covariates))
    for name in parsed.columns:
        if name not in known:
            raise unknown("column", name, known, where="adata.obs", advice=_BACKTICKS if parsed.formula else "")
    return parsed


def _formula_columns(formula: str, known: list[Any]) -> list[str]:
    try:
        return columns_in(formula, known)
    except Exception as error:
        advice = f"Nor is it a formula: {str(error).splitlines()[0].rstrip('.')}. {_BACKTICKS}"
        raise unknown("column", formula, known, where="adata.obs", advice=advice) from None


def read_covariates(
    adata: AnnData, covariates: Covariates, rows: np.ndarray, levels: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """The covariates of the given cells, as floats, booleans and categoricals of text.

    `levels` are those of an earlier fit, which keep its terms when the categories have been reordered since.
    """
    table: dict[str, Any] = {}
    for position, name in enumerate(covariates.columns):
        column = read_column(adata.obs, name).iloc[rows].infer_objects()
        earlier = [str(text) for text in (levels or {}).get(str(position), [])]
        if levels is None:
            column = text_as_numbers(column)
        elif not earlier and column.dtype.kind == "O":
            column = (
                column.astype(object).where(pd.to_numeric(column.astype(object), errors="coerce").notna()).astype(float)
            )
        numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column)
        if column.dtype.kind in "mM":
            raise TypeError(f"The covariate {name!r} holds dates or durations. Convert it to numbers or to categories.")
        values = column.to_numpy(dtype=float, na_value=np.nan) if numeric else column
        if bad := np.count_nonzero(~np.isfinite(values) if numeric else column.isna()):
            raise ValueError(
                f"The covariate {name!r} is NaN, missing or infinite for {bad:,} of the cells. "
                "Fill it in, or remove those cells."
            )
        if numeric and column.dtype.kind == "b":
            values = values.astype(bool)
        elif not numeric:
            codes, texts = levels_of(column)
            if len(set(texts).difference(earlier)) > max(2, len(rows) // 2):
                raise ValueError(
                    f"The covariate {name!r} has {len(texts):,} different labels in {len(rows):,} cells, each a term. "
                    "If it holds numbers as text, convert it with pandas.to_numeric. Otherwise leave it out."
                )
            values = pd.Categorical.from_codes(codes, texts).set_categories(list(dict.fromkeys(earlier + texts)))
        table[name] = values
    return pd.DataFrame(table, index=pd.RangeIndex(len(rows)))


def covariate_levels(table: pd.DataFrame) -> dict[str, list[str]]:
    """The levels of each categorical, under its position, since a name may not be a valid key in a file."""
    columns = (table[name] for name in table)
    return {str(i): list(c.cat.categories) for i, c in enumerate(columns) if isinstance(c.dtype, pd.CategoricalDtype)}


def slopes(table: pd.DataFrame, formula: str | None) -> list[str]:
    """The columns of numbers that enter the design as they are."""
    names = list(table) if formula is None else bare_columns(formula, list(table))
    return [name for name in names if table[name].dtype.kind == "f"]


def count_terms(table: pd.DataFrame) -> int:
    """The number of terms, interactions aside."""
    return 1 + table.shape[1] + sum(len(levels) - 2 for levels in covariate_levels(table).values())


def design_with_state(
    table: pd.DataFrame, formula: str | None, state: str | None
) -> tuple[np.ndarray, list[str], str | None]:
    """The rows x terms matrix, the terms' names, and the formula's state: the one given, or what these rows teach."""
    if formula is None:
        design, terms = _from_columns(table)
    else:
        design, terms, state = evaluate(formula, table, state)
    if not (finite := np.isfinite(design).all(axis=0)).all():
        raise ValueError(
            f"The formula makes {listed(np.array(terms)[~finite])} NaN or infinite for some cells, "
            "as the logarithm of zero would. Change the formula, or remove those cells."
        )
    if len(set(terms)) < len(terms):
        repeated = {term for term in terms if terms.count(term) > 1}
        raise ValueError(f"Two terms of the covariates are both called {listed(repeated)}. Rename one of the columns.")
    return design, terms, state


def _from_columns(table: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    parts, terms = [np.ones(len(table))], [INTERCEPT]
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            parts.append(pd.get_dummies(column, drop_first=True).to_numpy(dtype=bool))
            terms += [f"{name}[T.{level}]" for level in column.cat.categories[1:]]
        else:
            parts.append(column.to_numpy())
            terms.append(f"`{name}`" if name == INTERCEPT else str(name))
    return np.ascontiguousarray(np.column_stack(parts)), terms


def drop_inestimable(design: np.ndarray, n_cells: np.ndarray) -> np.ndarray:
    """Zero, in each group's rows, the terms that are constant or collinear there. Gives them as groups x terms."""
    dropped = np.zeros((len(n_cells), design.shape[1]), dtype=bool)
    if design.shape[1] > 1:
        for k, block in enumerate(np.split(design, np.cumsum(n_cells)[:-1])):
            dropped[k, 1:] = ~_independent(block[:, 1:])
            block[:, dropped[k]] = 0
    return dropped


def _independent(block: np.ndarray) -> np.ndarray:
    """Which columns add something to a constant and to the columns before them."""
    largest = np.abs(block).max(axis=0)
    keep = np.ptp(block, axis=0) > 1e-12 * largest
    if not keep.any():
        return keep
    columns = block[:, keep] / largest[keep]
    columns -= columns.mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    # |R_jj| is what the earlier columns leave of column j, but only up to the first that is collinear. Pivoting would
    # not keep the earlier of two terms, so that one is deleted from the factorisation, and the search goes on.
    triangle: Any = np.linalg.qr(columns, mode="r")
    while len(collinear := np.flatnonzero(np.abs(triangle.diagonal()) <= COLLINEAR)):
        keep[np.flatnonzero(keep)[collinear[0]]] = False
        triangle = linalg.qr_delete(np.eye(len(triangle)), triangle, collinear[0], which="col")[1]
    return keep
