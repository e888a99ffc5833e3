"""The user's gene sets, in any usual form, as positions among some genes and a weight for each."""

import csv
import gzip
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._names import listed

#: What `gene_sets=` takes.
GeneSets: TypeAlias = (
    Mapping[Any, Iterable[str] | Mapping[str, float] | pd.Series] | pd.DataFrame | str | os.PathLike[str]
)

#: Ensembl, Entrez, FlyBase and WormBase.
_ID = r"(?:ENS[A-Z]*G|FBgn|WBGene)?\d+(?:\.\d+)?"
_FORMS = (
    'gene_sets takes a dict of lists, such as {"MHC II": ["CD74", "HLA-DRA"]}, a dict of dicts of weights, '
    "a table with the columns 'source' and 'target', or the path of a GMT file."
)


class GeneSet(NamedTuple):
    """The members of a set that were found, in the order in which they were given."""

    #: Positions among the genes that the set was matched against.
    genes: np.ndarray
    #: Never 0, and negative for a gene that is expected to fall as the others rise. 1 where none was given.
    weights: np.ndarray


def read_gene_sets(
    given: GeneSets,
    genes: Iterable[str],
    symbols: Iterable[str] | None = None,
    *,
    min_genes: int = 2,
    where: str = "the fit",
) -> tuple[dict[str, GeneSet], list[str]]:
    """The sets that have at least `min_genes` of the `genes`, and sentences for a warning about what was left out.

    A member is looked up among the `symbols` (one for each gene) and then among the `genes`. A symbol that several
    genes share stands for them all, and "SYMBOL (gene)" for one. A gene that is listed twice in a set counts once, and
    one with the weight 0 not at all. `where` says in messages whose genes these are.
    """
    names, table = _long_table(given)
    table, known = table[table["weight"] != 0], _known_names(genes, symbols)
    missing = pd.Index(table["target"].unique(), dtype=object).difference(known.index, sort=False)
    notes = _other_case(missing, known.index, table["target"].nunique() - len(missing), where)

    found = table.join(known, on="target", how="inner").sort_index(kind="stable")
    found = found.drop_duplicates(["source", "gene"])
    rows, positions, weights = found.groupby("source").indices, found["gene"].to_numpy(), found["weight"].to_numpy()
    sets = {
        name: GeneSet(positions[rows[name]], weights[rows[name]])
        for name in names
        if len(rows.get(name, ())) >= max(min_genes, 1)
    }
    enough = {1: "one gene", 2: "two genes"}.get(min_genes, f"{min_genes} genes")
    if not sets:
        raise ValueError(f"None of the gene_sets has {enough} of {where}. {_why_none(missing, known.index, where)}")
    if small := [name for name in names if name not in sets]:
        notes.append(f"Left out {len(small):,} of the gene sets, with fewer than {enough} of {where}: {listed(small)}.")
    return sets, notes


def _known_names(genes: Iterable[str], symbols: Iterable[str] | None) -> pd.Series:
    """Each gene's position, indexed by every name that it goes by."""
    own = [str(gene) for gene in genes]
    pairs = [] if symbols is None else [(str(symbol), k) for k, symbol in enumerate(symbols)]
    taken = {symbol for symbol, _ in pairs}
    pairs += [(f"{symbol} ({own[k]})", k) for symbol, k in pairs]
    pairs += [(gene, k) for k, gene in enumerate(own) if gene not in taken]
    return pd.Series([k for _, k in pairs], pd.Index([name for name, _ in pairs], dtype=object), np.int64, "gene")


def _other_case(missing: pd.Index, known: pd.Index, matched: int, where: str) -> list[str]:
    """Refuse sets that match mainly in another letter case. A few symbols, such as C3, are alike in mouse and man."""
    spelled = {name.casefold(): name for name in known}
    near = [name for name in missing if name.casefold() in spelled]
    if not near:
        return []
    example = f"the sets have {near[0]!r} where {where} has {spelled[near[0].casefold()]!r}"
    if len(near) <= matched:
        return [f"Left out {len(near):,} of the sets' genes that differ only in letter case: {example}."]
    raise ValueError(
        f"The genes in gene_sets differ in letter case from those of {where}: {example}. Human symbols are in upper "
        "case, and mouse symbols are not. Use the sets of your own species, or translate these to its orthologues. "
        "Changing the case, as with str.capitalize or str.upper, gets most of them right."
    )


def _why_none(missing: pd.Index, known: pd.Index, where: str) -> str:
    if missing.empty:
        return "Pass larger sets."
    in_sets, here = (names.astype(str).str.fullmatch(_ID).mean() > 0.5 for names in (missing, known))
    both = f"The sets have names such as {missing[0]!r}, and {where} such as {known[0]!r}"
    if in_sets == here:
        return (
            f"{both}. If a column of adata.var names the genes as the sets do, pass it as gene_symbols=. "
            "Otherwise fit the networks to these genes, with mask_var."
        )
    return (
        f"{both}: {'IDs against symbols' if in_sets else 'symbols against IDs'}. "
        f"Pass the column of adata.var that holds the {'IDs' if in_sets else 'symbols'} as gene_symbols=."
    )


def _long_table(given: Any) -> tuple[list[str], pd.DataFrame]:
    """The sets' names in order, and a row for each set and gene, with source, target and weight."""
    if isinstance(given, pd.DataFrame):
        rows = _rows_of_net(given)
        names = list(dict.fromkeys(name for name, _, _ in rows))
    else:
        if isinstance(given, str | os.PathLike):
            items = _read_gmt(Path(given).expanduser())
        elif isinstance(given, Mapping | pd.Series) and all(pd.api.types.is_list_like(v) for _, v in given.items()):
            items = [(str(name), members) for name, members in given.items()]
        else:
            raise TypeError(_FORMS)
        names = [name for name, _ in items]
        if (twice := pd.Index(names).duplicated()).any():
            raise ValueError(f"Several of the gene_sets are called {names[twice.argmax()]!r}. Rename one.")
        rows = [(name, str(gene), weight) for name, members in items for gene, weight in _weighted(name, members)]
    table = pd.DataFrame(rows, columns=["source", "target", "weight"], dtype=object)
    weights = pd.to_numeric(table["weight"], errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(weights).all():
        name, gene, weight = rows[np.isfinite(weights).argmin()]
        raise ValueError(
            f"The weights in gene_sets must be finite numbers, but {gene!r} has {weight!r} in {name!r}. "
            "Fill them in, or leave all weights out."
        )
    return names, table.assign(weight=weights)


def _weighted(name: str, members: Any) -> Iterable[tuple[Any, Any]]:
    """Each member with its weight. A Series holds weights if it has numbers under names, and otherwise genes."""
    if isinstance(members, pd.DataFrame):
        raise TypeError(f"The gene set {name!r} is a table. {_FORMS}")
    if isinstance(members, pd.Series):
        kind = members.infer_objects().dtype.kind
        if kind == "f" or (kind in "biu" and members.index.dtype.kind not in "iu"):
            return members.items()
    if isinstance(members, set | frozenset):  # their order changes from run to run
        members = sorted(members, key=str)
    return members.items() if isinstance(members, Mapping) else ((gene, 1.0) for gene in members)


def _rows_of_net(net: pd.DataFrame) -> list[tuple[str, str, Any]]:
    """From decoupler's long table, which calls the weights `weight` in Python and `mor` in R."""
    if not {"source", "target"} <= set(net.columns):
        raise ValueError(
            "As a table, gene_sets needs the columns 'source' (the set) and 'target' (the gene), but it has "
            f"{listed(net.columns)}. Rename two of them."
        )
    net = net.dropna(subset=["source", "target"])
    weights = [net[column].tolist() for column in ("weight", "mor") if column in net]
    if len(weights) == 2 and weights[0] != weights[1]:
        raise ValueError("gene_sets has the columns 'weight' and 'mor', and they differ. Drop the one not to use.")
    ends = (map(str, net[end]) for end in ("source", "target"))
    return list(zip(*ends, weights[0] if weights else [1.0] * len(net), strict=True))


def _read_gmt(path: Path) -> list[tuple[str, Any]]:
    """A line for each set: its name, a description and its genes, between tabs. Enrichr writes "gene,weight"."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. {_FORMS}")
    data = path.read_bytes()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    try:
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:  # as Excel saves text on Windows
        text = data.decode("cp1252", errors="replace")
    sets: list[tuple[str, Any]] = []
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        fields = [field.strip() for field in next(csv.reader([line.rstrip("\n")], delimiter="\t"), [])]
        if not any(fields) or (fields[0].startswith("#") and not any(fields[2:])):
            continue
        if len(fields) < 2 or not fields[0] or fields[:2] == ["source", "target"]:
            raise ValueError(
                f"Line {number} of {str(path)!r} is not in the GMT format, which has a set's name, a description and "
                f"its genes, separated by tabs: {line.strip()[:60]!r}. If the file is a table, read it with pandas "
                "and pass that, with the columns 'source' and 'target'."
            )
        members = [field.partition(",") for field in fields[2:] if field]
        sets.append((fields[0], {gene: weight or 1.0 for gene, _, weight in members}))
    return sets
