"""What the page holds, as plain lists and dicts. Genes, groups, pairs and modules go by position.

With G groups and P pairs, an array of P x G numbers is sent as base64, row by row.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ... import get
from .. import _style as style
from .. import _tests
from .._group_values import level_name, levels_of
from .._layout import layout
from .._named_modules import Module
from .._pen import thickest
from .overlays import Test

#: Partial correlations and probabilities are sent as whole numbers of 1 / _UNIT.
_UNIT = 10_000
#: The bytes that the arrays may take. As base64, with Bokeh and the rest, the file then stays under 15 MB.
_BYTES = 8_000_000
#: Groups are read this many at a time, since a cohort's non-zero pairs would not fit in one table.
_BATCH = 50


@dataclass(frozen=True)
class Choice:
    """The checked options of `pl.explore`."""

    key: str
    #: The label of each gene to show.
    genes: dict[str, str]
    #: Each group's condition, in the order of the fit, or None.
    conditions: pd.Series | None
    modules: list[Module]
    tests: list[Test]
    min_probability: float
    max_edges: int
    fdr: float
    rng: int | np.random.Generator | None


def contents(adata: AnnData, choice: Choice) -> dict[str, Any]:
    """All that the page's scripts read."""
    groups, genes = get.summary(adata, key=choice.key).index, pd.Index(list(choice.genes))
    most = min(choice.max_edges, max(_BYTES // (4 * len(groups) * (1 + len(choice.tests)) + 30 * len(choice.tests)), 1))
    edges, pairs, notes = _strongest(adata, choice, most)
    values, probabilities = _in_groups(adata, choice.key, groups, pairs)
    modules = [module for module in choice.modules if genes.isin(module.genes).any()]
    module_of = {gene: number for number, module in enumerate(modules) for gene in module.genes}
    x, y = _places(edges, genes, modules, choice.rng).round(3).T.tolist()
    everyone = list(range(len(groups)))
    sections = _sections(choice.conditions) if choice.conditions is not None else []
    networks = [{"name": "shared network", "members": everyone}] if len(groups) > 1 else []
    networks += [section for section in sections if 1 < len(section["members"]) < len(groups)]
    networks += [{"name": str(name), "members": [number]} for number, name in enumerate(groups)]
    return {
        "genes": {
            "name": genes.tolist(),
            "label": list(choice.genes.values()),
            "module": [module_of.get(gene) for gene in genes],
            "x": x,
            "y": y,
        },
        "groups": [str(name) for name in groups],
        "modules": [
            {"name": m.name, "label": m.label, "colour": m.colour, "size": int(genes.isin(m.genes).sum())}
            for m in modules
        ],
        # What the user steps through, and how the groups are listed: each has a name and its members.
        "networks": networks,
        "sections": sections or [{"name": "all groups", "members": everyone}],
        "source": genes.get_indexer(pairs.get_level_values(0)).tolist(),
        "target": genes.get_indexer(pairs.get_level_values(1)).tolist(),
        "values": _packed(np.round(values * _UNIT), "<i2"),
        # Rounded down, so that no edge passes a threshold that it is under.
        "probabilities": _packed(np.floor(probabilities * _UNIT + 1e-6), "<i2"),
        "unit": _UNIT,
        "tests": [_overlay(adata, test, groups, pairs, modules) for test in choice.tests],
        "min_probability": float(choice.min_probability),
        "fdr": float(choice.fdr),
        "thickest": thickest(edges["partial_correlation"].abs().to_numpy()),
        "notes": notes,
        "colours": {
            "positive": style.POSITIVE,
            "negative": style.NEGATIVE,
            "grey": style.GREY,
            "gene": "#4D4D4D",
            "chosen": "#FFE14D",
        },
    }


def _strongest(adata: AnnData, choice: Choice, most: int) -> tuple[pd.DataFrame, pd.MultiIndex, list[str]]:
    """The edges that are kept, all pairs that are kept, and what to say of those that are not.

    A pair's strength is its root mean square over the groups, so that one group's strong edge is not averaged away.
    Pairs that a test finds may take half of the room.
    """

    def among_genes(table: pd.DataFrame) -> pd.DataFrame:
        inside = table["source"].isin(choice.genes) & table["target"].isin(choice.genes)
        return table[inside].set_index(["source", "target"])

    edges = among_genes(get.edge_frequency(adata, min_probability=choice.min_probability, key=choice.key))
    strength = edges["partial_correlation"].abs() * np.sqrt(edges["frequency"])
    edges = edges.take(np.argsort(-strength.to_numpy(), kind="stable"))
    found = edges.index[:0]
    if tested := [test.table for test in choice.tests if not test.of_modules]:
        tables = [among_genes(table[table["pval_adj"] <= choice.fdr]) for table in tested]
        found = pd.concat(tables).sort_values("pval", kind="stable").index.unique()
    pairs = found[: most // 2].append([edges.index, found]).unique()[:most]
    kept, notes = edges[edges.index.isin(pairs)], []
    if len(kept) < len(edges):
        first = edges.index.isin(pairs).argmin()
        more = f", and {len(kept) - first:,} weaker ones that differ" * bool(first < len(kept))
        notes.append(f"This page holds the strongest {first:,} of {len(edges):,} edges{more}.")
    if not found.isin(pairs).all():
        notes.append(f"It holds {found.isin(pairs).sum():,} of the {len(found):,} pairs that differ, the surest first.")
    return kept, pairs, notes


def _in_groups(adata: AnnData, key: str, groups: pd.Index, pairs: pd.MultiIndex) -> tuple[np.ndarray, np.ndarray]:
    """Pairs x groups: the partial correlations, and the probabilities, which are -1 where the fit has a zero."""
    values, probabilities = np.zeros((len(pairs), len(groups))), np.full((len(pairs), len(groups)), -1.0)
    for start in range(0, len(groups), _BATCH):
        edges = get.edges(adata, groups[start : start + _BATCH].tolist(), min_probability=0, key=key)
        rows = _rows(pairs, edges)
        edges = edges[rows >= 0]
        places = rows[rows >= 0], groups.get_indexer(edges["group"])
        values[places], probabilities[places] = edges["partial_correlation"], edges["probability"].fillna(0)
    return values, probabilities


def _rows(pairs: pd.MultiIndex, table: pd.DataFrame) -> np.ndarray:
    """Where each row of a table of pairs is in `pairs`, or -1."""
    return pairs.get_indexer(pd.MultiIndex.from_frame(table[["source", "target"]]))


def _places(
    edges: pd.DataFrame, genes: pd.Index, modules: Sequence[Module], rng: int | np.random.Generator | None
) -> np.ndarray:
    """Genes x 2: one layout of the mean network. Genes with no edge in any group stand in rows below it."""
    mean = edges["partial_correlation"] * edges["frequency"]
    module_of = {gene: module.name for module in modules for gene in module.genes}
    places = layout([(*pair, value) for pair, value in mean.items()], module_of, rng)
    points = np.array([places.get(gene, (np.nan, np.nan)) for gene in genes])
    alone = np.isnan(points[:, 0])
    width, bottom = np.max(points[~alone] * (1, -1), axis=0, initial=0)
    rows, columns = np.divmod(np.arange(alone.sum()), int(max(width, np.sqrt(alone.sum()))) + 1)
    points[alone] = np.column_stack([columns, -bottom - 2 - rows])
    return points


def _sections(conditions: pd.Series) -> list[dict[str, Any]]:
    """The groups of each level of a condition, which is indexed by the groups' positions."""
    levels = levels_of(conditions)
    cut = pd.api.types.is_numeric_dtype(conditions)
    names = [f"{conditions.name} = {x}" if cut else level_name(conditions.name, x) for x in levels.categories]
    sections = [
        {"name": name, "members": conditions.index[levels.codes == code].tolist()}
        for code, name in [*enumerate(names), (-1, f"no {conditions.name}")]
    ]
    return [section for section in sections if section["members"]]


def _overlay(
    adata: AnnData, test: Test, groups: pd.Index, pairs: pd.MultiIndex, modules: Sequence[Module]
) -> dict[str, Any]:
    """A test's result for each pair, which is null if there is none. A pair within a module has its module's.

    A test of modules also has each module's result, and a test of pairs the estimates as pairs x groups.
    """
    attrs = test.table.attrs
    held: dict[str, Any] = {"name": test.name, "measure": _tests.measure(attrs), "effect": _tests.effect(attrs)}
    if test.of_modules:
        table = test.table.set_index("module")
        module_of = {gene: module.name for module in modules for gene in module.genes}
        results = table.reindex([module_of.get(a) if module_of.get(a) == module_of.get(b) else None for a, b in pairs])
        held["modules"] = _results(table.reindex([module.name for module in modules]))
    else:
        results = test.table.set_index(["source", "target"]).reindex(pairs)
        tested = pairs[results["pval"].notna()].to_frame(index=False)
        values = get.edge_estimates(adata, tested, key=test.key)
        columns, estimates = groups.get_indexer(values["group"]), np.full((len(pairs), len(groups)), np.nan)
        estimates[_rows(pairs, values), columns] = values["estimate"]
        conditions = values["condition"].set_axis(columns).rename(attrs["condition"])
        held |= {
            "estimates": _packed(estimates, "<f4"),
            "sections": _sections(conditions[~conditions.index.duplicated()]),
        }
    return held | _results(results) | {"caveat": _tests.caveat(attrs)}


def _results(table: pd.DataFrame) -> dict[str, list[float | None]]:
    return {
        name: [float(f"{value:.6g}") if np.isfinite(value) else None for value in table[name]]
        for name in ("difference", "pval", "pval_adj")
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
