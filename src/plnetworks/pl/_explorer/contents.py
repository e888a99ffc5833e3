"""What the page holds, as plain lists and dicts. Genes, groups, pairs and sets go by position.

With G groups and P pairs, an array of P x G numbers is sent as base64, row by row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ... import get
from ...get._where import Where
from .. import _style as style
from .._crowd import MOST_GENES, leading
from .._layout import layout
from .._named_modules import Module, module_label
from .._pen import thickest
from .._rewiring import REWIRED
from .findings import KINDS, Test
from .records import RECORD_BYTES, on_the_page, packed, sections

#: Probabilities are sent as whole numbers of 1 / _UNIT.
_UNIT = 10_000
#: The bytes that the arrays may take. As base64, with Bokeh and the rest, the file then stays under 15 MB.
_BYTES = 8_000_000
#: Groups are read this many at a time, since a cohort's non-zero pairs would not fit in one table.
_BATCH = 10


@dataclass(frozen=True)
class Choice:
    """The checked options of `pl.explore`."""

    key: str
    #: The label of each gene of the fit, and the genes to show.
    labels: dict[str, str]
    genes: pd.Index
    where: Where | None
    #: The groups that `where` chooses, and the name of the network that they share.
    groups: pd.Index
    name: str
    #: Each of those groups' condition, or None.
    conditions: pd.Series | None
    modules: list[Module]
    tests: list[Test]
    min_probability: float
    max_edges: int
    fdr: float
    rng: int | np.random.Generator | None


def contents(adata: AnnData, choice: Choice) -> dict[str, Any]:
    """All that the page's scripts read."""
    edges, pairs, genes, notes = _kept(adata, choice)
    values, probabilities = _in_groups(adata, choice.key, choice.groups, pairs)
    modules = [module for module in choice.modules if genes.isin(module.genes).any()]
    module_of = {gene: number for number, module in enumerate(modules) for gene in module.genes}
    x, y = _places(edges, genes, modules, choice.rng).round(3).T.tolist()
    sets = [_set(module.name, module.label, module.genes, genes, module.colour) for module in modules]
    tests = []
    for test in choice.tests:
        of, names = KINDS[test.kind]
        known = {"pair": pairs, "gene": genes, "group": choice.groups}.get(of)
        known = _add_sets(test, sets, genes, choice.labels) if known is None else known
        items = _rows_in(pairs, test.table) if of == "pair" else known.get_indexer(test.table[names[0]])
        tests.append(on_the_page(test, items, choice.labels))
    everyone = {"name": "all groups", "members": list(range(len(choice.groups)))}
    listed = [everyone] if choice.conditions is None else sections(choice.conditions)
    return {
        "genes": {
            "name": genes.tolist(),
            "label": [choice.labels[gene] for gene in genes],
            "module": [module_of.get(gene) for gene in genes],
            "x": x,
            "y": y,
        },
        "left_out": sorted({text for item in choice.labels.items() if item[0] not in genes for text in item}),
        "groups": [str(name) for name in choice.groups],
        # The modules, and then any other sets of genes that were tested.
        "sets": sets,
        # How the groups are listed, and what the user steps through: each has a name and its members.
        "sections": listed,
        "networks": _networks(choice, listed),
        "source": genes.get_indexer(pairs.get_level_values(0)).tolist(),
        "target": genes.get_indexer(pairs.get_level_values(1)).tolist(),
        "values": packed(values, "<f4"),
        # Rounded down, so that no edge passes a threshold that it is under.
        "probabilities": packed(np.floor(probabilities * _UNIT + 1e-6), "<i2"),
        "unit": _UNIT,
        "tests": tests,
        "rewired": REWIRED,
        "min_probability": float(choice.min_probability),
        "fdr": float(choice.fdr),
        "thickest": thickest(edges["partial_correlation"].abs().to_numpy()),
        "notes": notes,
        "colours": {"gene": "#4D4D4D", "chosen": "#FFE14D"}
        | {name: getattr(style, name.upper()) for name in ("positive", "negative", "higher", "lower", "grey", "ink")},
    }


def _networks(choice: Choice, listed: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The shared network, that of each condition, and that of each group, condition by condition."""
    count = len(choice.groups)
    networks: list[dict[str, Any]] = [{"name": choice.name, "members": list(range(count))}] if count > 1 else []
    networks += [section for section in listed if 1 < len(section["members"]) < count]
    for section in listed:
        for k in section["members"]:
            name = str(choice.groups[k])
            said = choice.conditions is None or section["name"] == name
            networks.append({"name": name, "members": [k], "condition": None if said else section["name"]})
    return networks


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


def _kept(adata: AnnData, choice: Choice) -> tuple[pd.DataFrame, pd.MultiIndex, pd.Index, list[str]]:
    """The edges, all pairs and the genes that the page has room for, and what to say of the rest.

    A pair's strength is its root mean square over the groups, so that one group's strong edge is not averaged away.
    Findings may take half of the room.
    """

    def among_genes(table: pd.DataFrame) -> pd.DataFrame:
        inside = table["source"].isin(choice.genes) & table["target"].isin(choice.genes)
        return table[inside].set_index(["source", "target"])

    of_pairs, of_genes = ([test for test in choice.tests if KINDS[test.kind][0] == of] for of in ("pair", "gene"))
    size, room = 6 * len(choice.groups), _BYTES
    size += sum(4 * len(choice.groups) + RECORD_BYTES * test.n_contrasts for test in of_pairs)
    room -= sum(
        RECORD_BYTES * len(test.found) + 4 * len(choice.groups) * test.found["gene"].nunique() for test in of_genes
    )
    most = min(choice.max_edges, max(room // size, 1))
    edges = get.edge_frequency(adata, where=choice.where, min_probability=choice.min_probability, key=choice.key)
    edges = among_genes(edges)
    strength = edges["partial_correlation"].abs() * np.sqrt(edges["frequency"])
    edges = edges.take(np.argsort(-strength.to_numpy(), kind="stable"))

    found = edges.index[:0]
    if of_pairs:
        found = (
            pd.concat([among_genes(test.found)["pval"] for test in of_pairs]).sort_values(kind="stable").index.unique()
        )
    # The tests name their genes in turn, the surest first.
    turns = sorted((turn, gene) for test in of_genes for turn, gene in enumerate(test.found["gene"].unique()))
    named = choice.genes.intersection([gene for _, gene in turns[: MOST_GENES // 4]])

    first = found[: most // 2]
    first = first[: MOST_GENES // 8] if len(choice.genes) > MOST_GENES else first
    pairs: Any = first.append([edges.index, found]).unique()[:most]
    pairs, genes = pairs[: leading(pairs, named)], choice.genes
    kept, notes = edges[edges.index.isin(pairs)], []
    if len(kept) < len(edges):
        strongest = edges.index.isin(pairs).argmin()
        more = f", and {len(kept) - strongest:,} weaker ones that differ" * bool(strongest < len(kept))
        notes.append(f"This page holds the strongest {strongest:,} of {len(edges):,} edges{more}.")
    if not found.isin(pairs).all():
        notes.append(f"It holds {found.isin(pairs).sum():,} of the {len(found):,} pairs that differ, the surest first.")
    if len(genes) > MOST_GENES:
        genes = genes[genes.isin([*named, *pairs.get_level_values(0), *pairs.get_level_values(1)])]
        notes += [f"It has {len(genes):,} of the {len(choice.genes):,} genes."] * bool(notes)
    return kept, pairs, genes, notes


def _rows_in(pairs: pd.MultiIndex, table: pd.DataFrame) -> np.ndarray:
    """Where each row of a table of pairs is in `pairs`, or -1."""
    return pairs.get_indexer(pd.MultiIndex.from_frame(table[["source", "target"]]))


def _in_groups(adata: AnnData, key: str, groups: pd.Index, pairs: pd.MultiIndex) -> tuple[np.ndarray, np.ndarray]:
    """Pairs x groups: the partial correlations, and the probabilities, which are -1 where the fit has a zero."""
    values, probabilities = np.zeros((len(pairs), len(groups))), np.full((len(pairs), len(groups)), -1.0)
    for start in range(0, len(groups), _BATCH):
        edges = get.edges(adata, groups[start : start + _BATCH].tolist(), min_probability=0, key=key)
        rows = _rows_in(pairs, edges)
        edges = edges[rows >= 0]
        places = rows[rows >= 0], groups.get_indexer(edges["group"])
        values[places], probabilities[places] = edges["partial_correlation"], edges["probability"].fillna(0)
    return values, probabilities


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
