"""What the page holds, as plain lists and dicts. Genes, groups, pairs and sets go by position.

Arrays of layers x pairs x groups are sent as base64, row by row. Only a fit along a pseudotime has several layers.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from ... import get
from ...get._catalogue import course, groups_where, labels_of_genes, populations
from ...get._where import Where
from .. import _style as style
from .._crowd import MOST_GENES, leading
from .._group_values import group_values
from .._layout import layout
from .._named_modules import Module, module_label, read_modules
from .._panels import find_genes
from .._pen import thickest
from .._rewiring import REWIRED
from .._tests import subject
from .findings import KINDS, Test, of_the_fit
from .records import RECORD_BYTES, on_the_page, packed, sections

#: Probabilities are sent as whole numbers of 1 / _UNIT.
_UNIT = 10_000
#: The bytes that the arrays may take. As base64, with Bokeh and the rest, the file then stays under 15 MB.
_BYTES = 8_000_000
#: Groups are read this many at a time, since a cohort's non-zero pairs would not fit in one table.
_BATCH = 10
#: The stops of the slider along a pseudotime.
_STOPS = 11


class Choice(NamedTuple):
    """Some options of `pl.explore`."""

    key: str
    condition: str | None
    where: Where
    gene_symbols: str | None
    min_probability: float
    max_edges: int
    fdr: float


def contents(
    adata: AnnData, choice: Choice, asked: Iterable[str] | None, tests: list[Test], rng: Any
) -> dict[str, Any]:
    """All that the page's scripts read, about the genes that were `asked` for."""
    key, reached = choice.key, course(adata, choice.key, _STOPS, choice.where)
    labels, along = labels_of_genes(adata, key, choice.gene_symbols), reached.columns.name
    where = {column: value for column, value in choice.where.items() if column != along}
    some = groups_where(adata, key, where)
    reached = reached.loc[some.names].loc[:, lambda table: table.any()]
    # The networks averaged along the course, and then those at each stop, with the groups that have cells there.
    layers = [({}, some.shown), *(({str(along): stop}, some.shown[own.to_numpy()]) for stop, own in reached.items())]
    wanted = set(labels if asked is None else find_genes(asked, labels))
    genes = pd.Index([gene for gene in labels if gene in wanted])
    listed, tests = _listed(adata, choice, some.names, tests), tests + of_the_fit(adata, key, some.shown, choice.fdr)
    tables = [
        get.edge_frequency(adata, where={**where, **at}, min_probability=choice.min_probability, key=key)
        for at, _ in layers
    ]
    edges, pairs, genes, notes = _kept(tables, genes, tests, len(some.names), choice.max_edges)
    values, probabilities = np.stack([_in_groups(adata, key, some.shown, pairs, *own) for own in layers], axis=1)
    modules = []
    with suppress(KeyError):
        modules = [own for own in read_modules(adata, key, choice.gene_symbols, where) if genes.isin(own.genes).any()]
    module_of = {gene: number for number, module in enumerate(modules) for gene in module.genes}
    x, y = _places(edges, genes, modules, rng).round(3).T.tolist()
    sets, records = [_set(module.name, module.label, module.genes, genes, module.colour) for module in modules], []
    for test in tests:
        of, names = KINDS[test.kind]
        known = _add_sets(test, sets, genes, labels) if of == "set" else genes if of == "gene" else some.shown
        items = _rows_in(pairs, test.table) if of == "pair" else known.get_indexer(test.table[names[0]])
        records.append(on_the_page(test, items, labels))
    return {
        "genes": {
            "name": genes.tolist(),
            "label": [labels[gene] for gene in genes],
            "module": [module_of.get(gene) for gene in genes],
            "x": x,
            "y": y,
        },
        "left_out": sorted({text for item in labels.items() if item[0] not in genes for text in item}),
        "groups": some.names,
        "name": some.name or "shared network",
        # The modules, and then any other sets of genes that were tested.
        "sets": sets,
        "sections": listed,
        # For each stop, whether each group has cells near it.
        "along": along and {"name": along, "stops": reached.columns.tolist(), "reached": reached.T.to_numpy().tolist()},
        "start": int(reached.columns.get_indexer([choice.where.get(str(along))])[0]),
        "populations": populations(adata, key).reindex(some.names, fill_value=0).to_dict("list"),
        "source": genes.get_indexer(pairs.get_level_values(0)).tolist(),
        "target": genes.get_indexer(pairs.get_level_values(1)).tolist(),
        "values": packed(values, "<f4"),
        # Rounded down, so that no edge passes a threshold that it is under.
        "probabilities": packed(np.floor(probabilities * _UNIT + 1e-6), "<i2"),
        "unit": _UNIT,
        "tests": records,
        "rewired": REWIRED,
        "min_probability": float(choice.min_probability),
        "fdr": float(choice.fdr),
        "thickest": thickest(edges["partial_correlation"].abs().to_numpy()),
        "notes": notes,
        "colours": {"gene": "#4D4D4D", "chosen": "#FFE14D"}
        | {name: getattr(style, name.upper()) for name in ("positive", "negative", "higher", "lower", "grey", "ink")},
    }


def _listed(adata: AnnData, choice: Choice, names: list[str], tests: list[Test]) -> list[dict[str, Any]] | None:
    """The `sections` of some groups by the chosen condition, or else by that of the first test, if there is one."""
    groups = get.by_group(adata, min_probability=1, key=choice.key).obs.loc[names]
    tested = (own for test in tests if (own := subject(test.table.attrs)) in groups.dropna(axis=1, how="all"))
    condition = next(tested, None) if choice.condition is None else choice.condition
    return None if condition is None else sections(group_values(adata, groups, condition))


def _set(name: str, label: str, members: Sequence[str], genes: pd.Index, colour: str | None = None) -> dict[str, Any]:
    """A set of genes. Only the page's own modules have a colour."""
    return {
        "name": name,
        "label": label,
        "title": name if label == name else f"module {label}",
        "colour": colour or style.GREY,
        "isModule": colour is not None,
        "genes": np.flatnonzero(genes.isin(members)).tolist(),
    }


def _add_sets(test: Test, sets: list[dict[str, Any]], genes: pd.Index, labels: dict[str, str]) -> pd.Index:
    """Add a test's sets to those of the page, and give for each of these its name in the test, or else a number."""
    places, known = {}, {(own["name"], tuple(own["genes"])): place for place, own in enumerate(sets)}
    for name, members in (test.sets or {}).items():
        top = ", ".join(labels[gene] for gene in members[:3])
        new = _set(name, name if test.table.attrs["gene_sets"] == "given" else module_label(name, top), members, genes)
        if new["genes"]:
            place = known.get((name, tuple(new["genes"])), len(sets))
            sets[len(sets) :], places[place] = [new] * (place == len(sets)), name
    return pd.Index([places.get(place, place) for place in range(len(sets))], dtype=object)


def _kept(
    tables: list[pd.DataFrame], genes: pd.Index, tests: list[Test], n_groups: int, most: int
) -> tuple[pd.DataFrame, pd.MultiIndex, pd.Index, list[str]]:
    """The edges, all pairs and the genes that the page has room for, and what to say of the rest.

    `tables` has the edge frequencies of each layer. A pair's strength is its greatest root mean square over the groups,
    so that one group's strong edge is not averaged away. Findings may take half of the room.
    """

    def among_genes(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["source"].isin(genes) & table["target"].isin(genes)].set_index(["source", "target"])

    of_pairs, of_genes = ([test for test in tests if KINDS[test.kind][0] == of] for of in ("pair", "gene"))
    counts = [test.table["level"].nunique() if test.each else 1 for test in of_pairs]
    size = 6 * n_groups * len(tables) + sum(4 * n_groups + RECORD_BYTES * contrasts for contrasts in counts)
    room = _BYTES - sum(RECORD_BYTES * len(t.found) + 4 * n_groups * t.found["gene"].nunique() for t in of_genes)
    most, edges = min(most, max(room // size, 1)), among_genes(pd.concat(tables))
    strength = edges["partial_correlation"].abs() * np.sqrt(edges["frequency"])
    edges = edges.take(np.argsort(-strength.to_numpy(), kind="stable"))
    edges = edges[~edges.index.duplicated()]

    found = edges.index[:0]
    if of_pairs:
        found = (
            pd.concat([among_genes(test.found)["pval"] for test in of_pairs]).sort_values(kind="stable").index.unique()
        )
    # The tests name their genes in turn, the surest first.
    turns = sorted((turn, gene) for test in of_genes for turn, gene in enumerate(test.found["gene"].unique()))
    named = genes.intersection([gene for _, gene in turns[: MOST_GENES // 4]])

    first = found[: most // 2]
    first = first[: MOST_GENES // 8] if len(genes) > MOST_GENES else first
    pairs: Any = first.append([edges.index, found]).unique()[:most]
    pairs, total = pairs[: leading(pairs, named)], len(genes)
    kept, notes = edges[edges.index.isin(pairs)], []
    if len(kept) < len(edges):
        strongest = edges.index.isin(pairs).argmin()
        more = f", and {len(kept) - strongest:,} weaker ones that differ" * bool(strongest < len(kept))
        notes.append(f"This page holds the strongest {strongest:,} of {len(edges):,} edges{more}.")
    if not found.isin(pairs).all():
        notes.append(f"It holds {found.isin(pairs).sum():,} of the {len(found):,} pairs that differ, the surest first.")
    if len(genes) > MOST_GENES:
        genes = genes[genes.isin([*named, *pairs.get_level_values(0), *pairs.get_level_values(1)])]
        notes += [f"It has {len(genes):,} of the {total:,} genes."] * bool(notes)
    return kept, pairs, genes, notes


def _rows_in(pairs: pd.MultiIndex, table: pd.DataFrame) -> np.ndarray:
    """Where each row of a table of pairs is in `pairs`, or -1."""
    return pairs.get_indexer(pd.MultiIndex.from_frame(table[["source", "target"]]))


def _in_groups(
    adata: AnnData, key: str, groups: pd.Index, pairs: pd.MultiIndex, at: Where, read: pd.Index
) -> np.ndarray:
    """2 x pairs x groups: the partial correlations, and the probabilities, which are -1 where the fit has a zero.

    Only the groups in `read` have any.
    """
    values, probabilities = both = np.zeros((2, len(pairs), len(groups))) - np.arange(2)[:, None, None]
    for start in range(0, len(read), _BATCH):
        edges = get.edges(adata, read[start : start + _BATCH].tolist(), where=at or None, min_probability=0, key=key)
        rows = _rows_in(pairs, edges)
        edges = edges[rows >= 0]
        places = rows[rows >= 0], groups.get_indexer(edges["group"])
        values[places], probabilities[places] = edges["partial_correlation"], edges["probability"].fillna(0)
    return both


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
