"""Every form of gene sets becomes one long table here: a row for each set and gene, with source, target and weight."""

import csv
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._names import listed
from .matching import texts
from .text import opened

#: A set, a gene and a weight.
Row = tuple[Any, ...]
#: What decoupler, msigdbr, OmniPath, clusterProfiler, GRNBoost and MSigDB call these, in lower case without marks.
_SOURCE = ("source", "geneset", "gsname", "set", "term", "pathway", "tf", "module")
_TARGET = ("target", "genesymbol", "genesymbols", "gene", "genes")
_WEIGHT = ("weight", "weights", "mor")
_NEGATIVE = r"[-−]([\d.,]*[1-9].*)?|(repress|inhibit|suppress)\w*|down(.?regulated)?|neg(ative)?"
_FORMS = (
    'gene_sets takes a dict of lists, such as {"MHC II": ["CD74", "HLA-DRA"]}, a dict of dicts of weights, a table '
    "with the columns 'source' (the set) and 'target' (the gene), or the path of such a table or of a GMT file."
)


def long_table(given: Any, known: Collection[str], *, signed: bool) -> pd.DataFrame:
    """The sets in their order. One that is empty has a row with no target. Without `signed`, all weights are 1.

    The `known` names of genes tell which way round a file is, and whether a field is a gene or something else.
    """
    if isinstance(given, str | os.PathLike):
        if not (path := Path(given).expanduser()).is_file():
            raise FileNotFoundError(f"There is no file {str(path)!r}. {_FORMS}")
        with opened(path) as file:
            text, suffixes = file.read(), [suffix.lower() for suffix in path.suffixes]
            is_json = ".json" in suffixes or re.match(r'\s*\{\s*"', text)
            rows = list(_of_mapping(json.loads(text)) if is_json else _of_grid(_grid(text), known, signed, suffixes))
    elif isinstance(given, pd.DataFrame):
        rows = _of_net(given.reset_index(drop=not any(given.index.names)), signed) or list(_of_frame(given, known))
    else:
        rows = list(_of_mapping(given))
    table = pd.DataFrame(rows, columns=["source", "target", "weight"], dtype=object)
    # A decimal comma is plain unless it may as well mark thousands.
    written = table["weight"].map(lambda w: _decimal(w) if isinstance(w, str) else w) if signed else np.ones(len(rows))
    weights = pd.to_numeric(pd.Series(written), errors="coerce").to_numpy(float, na_value=np.nan)
    for name, gene, weight in table[~np.isfinite(weights)].to_numpy()[:1]:
        raise ValueError(
            f"The weights in gene_sets must be finite numbers, but {gene!r} has {weight!r} in {name!r}. "
            "Fill them in, or leave all weights out."
        )
    return table.assign(source=table["source"].map(str), target=texts(table["target"]), weight=weights)


def _decimal(text: str) -> str:
    return text if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text) else text.replace(",", ".").replace("−", "-")


def _called(labels: Iterable[Any], names: Iterable[str]) -> list[Any]:
    """The labels that are among `names`, in the order of those."""
    return [label for name in names for label in labels if re.sub("[^a-z0-9]", "", str(label).lower()) == name]


def _require_distinct(names: Iterable[Any]) -> None:
    if (index := pd.Index(list(map(str, names)))).has_duplicates:
        raise ValueError(f"Several of the gene_sets are called {index[index.duplicated()][0]!r}. Rename one. {_FORMS}")


def _of_mapping(sets: Any, outer: str = "") -> Iterator[Row]:
    """From a dict of lists or of weights, of records as in MSigDB's JSON, or of such dicts, as in Spectra."""
    is_list = pd.api.types.is_list_like
    parts = [own for _, own in sets.items()] if isinstance(sets, Mapping | pd.Series) else [None]
    if not all(is_list(own) and not isinstance(own, pd.DataFrame) for own in parts):
        raise TypeError(f"{outer and f'Under {outer[:-2]!r}, nested sets are mixed with other things. '}{_FORMS}")
    _require_distinct(sets.keys())
    for key, own in sets.items():
        name = f"{outer}{key}"
        if isinstance(own, Mapping) and any(map(is_list, own.values())):
            if not (genes := _called(own, _TARGET)):
                yield from _of_mapping(own, f"{name}: ")
                continue
            weights = _called(own, _WEIGHT)
            own = zip(own[genes[0]], own[weights[0]], strict=True) if weights else own[genes[0]]
        # Numbers under the row numbers are IDs, and under names they are weights.
        numeric = isinstance(own, pd.Series) and own.infer_objects().dtype.kind in "biuf"
        if isinstance(own, Mapping) or (numeric and (own.index.dtype.kind not in "iu" or (own % 1 > 0).any())):
            own = own.items()
        # The order of a set changes from run to run.
        members = (sorted(own, key=str) if isinstance(own, set | frozenset) else list(own)) or [""]
        yield from ((name, *one) if is_list(one) and len(one) == 2 else (name, one, 1.0) for one in members)


def _of_net(net: pd.DataFrame, signed: bool) -> list[Row]:
    """From a long table. It gives no rows if the table is not one."""
    sources, targets, weights = (_called(net.columns, names) for names in (_SOURCE, _TARGET, _WEIGHT))
    if not (sources and targets):
        return []
    source, target = net[sources[0]].replace("", None), net[targets[0]].replace("", None)
    if (source.isna() & target.notna()).any() and source.dropna().is_unique:
        raise ValueError(f"gene_sets has gaps in {sources[0]!r}, as merged cells leave. Name the set in every row.")
    net = net[source.notna() & target.notna()]
    if signed and any(net[other].tolist() != net[weights[0]].tolist() for other in weights):
        raise ValueError(f"gene_sets has the columns {listed(weights)}, and they differ. Drop the one not to use.")
    columns = [*weights, *net.columns.drop([sources[0], targets[0]])] if signed else []
    for name in columns:
        values = texts(net[name].unique()).str.lower()
        flag = re.search(r"(?i)inhib|repress|^sign$|direction", str(name)) and len(values) > 1
        if flag or values.str.fullmatch(_NEGATIVE).any():
            if name in weights:
                break
            raise ValueError(
                f"gene_sets seems to keep signs in the column {name!r}, and only 'weight' is read. To use them, put "
                "numbers with those signs in a column 'weight'. If they are not the genes' signs, drop the column."
            )
    return list(zip(net[sources[0]], net[targets[0]], net[weights[0]] if weights else [1.0] * len(net), strict=True))


def _of_frame(table: pd.DataFrame, known: Collection[str]) -> Iterable[Row]:
    """From a set in each column, or in each row if it is the columns that are only numbered."""
    numbered = table.index.dtype.kind in "iu"
    if numbered and not (table.columns.dtype.kind in "iu" and not any(x in known for x in texts(table.iloc[:, 0]))):
        return _of_lines(_of_columns(([name, *own] for name, own in table.items()), known), known)
    lines = [texts(row).tolist() for row in table.itertuples(index=not numbered)]
    if not any(x in known for line in lines for x in line[1:]):
        raise ValueError(
            f"gene_sets is a table with no known gene in its body. If it is genes x sets, melt it. {_FORMS}"
        )
    return _of_lines(lines, known)


def _grid(text: str) -> list[list[str]]:
    """The fields of each line, less comments, titles and the blanks at its end."""
    lines: Any = text.replace("\xa0", " ").split("\n")
    # Descriptions have commas, and so have decimals.
    marks = {"\t": 3, ";": 1.5, ",": 1, "|": 1}
    separator = max(marks, key=lambda mark: marks[mark] * sum(mark in line for line in lines))
    if separator == "\t":
        # The GMT format has no quoting, and a description may open a quote that it never closes.
        lines = ([re.sub(r'^\s*"(.*)"\s*$', r"\1", x) if '"' in x else x for x in line.split("\t")] for line in lines)
    else:
        lines = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    grid: list[list[str]] = []
    for line in ([field.strip() for field in line] for line in lines):
        while line and not line[-1]:
            line.pop()
        if any(line) and (grid or sum(map(bool, line)) > 1) and not (line[0].startswith("#") and len(line) < 3):
            grid.append(line)
    if not grid:
        raise ValueError(f"it is not in the GMT format, as no line has several fields between tabs. {_FORMS}")
    margin = min(next(k for k, field in enumerate(line) if field) for line in grid)
    return [line[margin:] for line in grid]


def _of_grid(grid: list[list[str]], known: Collection[str], signed: bool, suffixes: list[str]) -> Iterable[Row]:
    """From a long table, from a set in each line as in GMT, or from a set in each column as in GMX."""
    for start, header in enumerate(grid[:10]):
        body, extra = grid[start + 1 :], max(map(len, grid[start:])) - len(header)
        if _called(header, _SOURCE) and _called(header, _TARGET) and extra < 2:
            # R writes no heading over its row names.
            header = [""] * extra + header if all(line[0].isdigit() for line in body) else header + [""] * extra
            net = pd.DataFrame([line + [""] * (len(header) - len(line)) for line in body], columns=header)
            if not extra or header[0] == "" or ".gmt" not in suffixes:
                return _of_net(net.loc[:, ~net.columns.duplicated()], signed)
    if not grid[0][0]:  # pandas numbers the rows, or else the columns
        grid = [line[1:] for line in grid] if all(line[0].isdigit() for line in grid[1:]) else grid[1:]
    # Of the first line and the first column, one holds the sets' names, and the other genes.
    down, across = (sum(x in known for x in part) for part in ([line[0] for line in grid[1:] if line], grid[0][1:]))
    starts, is_gmt = [line[0] for line in grid], ".gmt" in suffixes
    fits_columns = max(map(len, grid)) == len(grid[0])
    fits_lines = all(starts) and (is_gmt or len(set(starts)) == len(grid))
    by_column = ".gmx" in suffixes or (fits_columns and not fits_lines)
    if down and not across:
        # Regulons are named by genes too, and the first may have no known one by chance.
        unknown = np.mean([x not in known for line in grid[1:] for x in line[1:] if x] or 1)
        by_column |= (fits_columns and not is_gmt) or unknown ** (len(grid[0]) - 1) < 0.05
    elif bool(down) == bool(across) and fits_columns and not (by_column or is_gmt):
        raise ValueError(
            "it may have a set in each line or in each column, and the genes that are known do not tell. Name it .gmt "
            "for lines, or .gmx for columns."
        )
    return _of_lines(_of_columns(zip_longest(*grid), known) if by_column else grid, known)


def _of_columns(columns: Iterable[Iterable[Any]], known: Collection[str]) -> list[list[str]]:
    """Sets in columns as the lines of a GMT file, unless they are a long table under names that are not known."""
    lines = [line.tolist() for line in map(texts, columns) if any(line)]
    # A long table has no gaps, and a column of numbers or of repeated labels. So may a table of sets, for remarks.
    long = sum(any(x in known for x in line[1:]) for line in lines) < 2 or all(map(all, lines))
    # pandas takes the first line of a GMT file for the header.
    turned = lines and not any(x in known for x in lines[0]) and any(line[0] in known for line in lines)
    for name, *genes in lines:
        repeats = len(set(genes)) <= (len(genes) / 2 if any(x in known for x in genes) else len(genes) - 1)
        numbers = all(re.fullmatch(r"-?\d*[.,]\d+|-\d+", x) for x in genes)
        if (
            turned
            or not name
            or name.startswith("Unnamed: ")
            or (long and genes and all(genes) and (repeats or numbers))
        ):
            raise ValueError(
                f"gene_sets has the columns {listed(line[0] for line in lines)}: neither 'source' (the set) and "
                "'target' (the gene), nor a set in each column under its name. Rename two, or remove any title."
            )
    return [line if line[1:2] == ["na"] else [line[0], "", *line[1:]] for line in lines]


def _of_lines(lines: list[list[str]], known: Collection[str]) -> Iterator[Row]:
    """From each set's name, perhaps a description, and its genes. Enrichr writes "gene,weight"."""
    _require_distinct(line[0] for line in lines)
    # A description may be the set's name, which is a gene for a regulon, or "na", which is one in flies.
    described = not any(line[1] in known and line[1] not in (line[0], "na") for line in lines if len(line) > 1)
    for name, *fields in lines:
        genes = [field for field in fields[described:] if field] or [""]
        # Yeast has genes such as ADE5,7, so one digit is a weight only where every field has one.
        number = r"[-.\d][-.\de]" + ("*" if all("," in x and x not in known for x in genes) else "+")
        weighted = re.compile(rf"(.+),({number})").fullmatch
        yield from ((name, *both.groups()) if "," in x and (both := weighted(x)) else (name, x, 1.0) for x in genes)
