"""Reading text tables, also after a trip through Windows or a spreadsheet."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from .._input.text import opened

# a spreadsheet puts a title or "sep=;" above the header, but not many lines
_LINES_ABOVE_HEADER = 10


class Utf8Stream:
    """Opened text as plain UTF-8 bytes, for a reader that knows no byte-order marks or other encodings."""

    def __init__(self, text: TextIO) -> None:
        self._text, self._left = text, b""

    def read(self, size: int = -1) -> bytes:
        """At most `size` bytes."""
        data = self._left + self._text.read(size).encode()
        data, self._left = (data, b"") if size < 0 else (data[:size], data[size:])
        return data


def _is_blank(fields: Iterable[str]) -> bool:
    return not any(map(str.strip, fields))


def rows(text: TextIO, required: Sequence[str]) -> tuple[list[str], Iterator[list[str]]]:
    """The header, which is the first line with the required columns, and the rows under it that are not blank."""
    missing = list(required)
    spelling = {name.casefold(): name for name in required}
    for line in (text.readline() for _ in range(_LINES_ABOVE_HEADER)):
        separator = max("\t,;", key=line.count)
        header = [name.strip() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
        header = [spelling.get(name.casefold(), name) for name in header]
        missing = min(missing, [name for name in required if name not in header], key=len)
        if not missing:
            reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
            return header, (row for row in reader if not _is_blank(row))
    raise ValueError(f"its header lacks the columns {missing}. Check that it is the right file.")


def frame(block: Sequence[list[str]], header: Sequence[str]) -> pd.DataFrame:
    """Rows as a table of strings, without the empty columns that spreadsheets leave."""
    for row in block:
        if len(row) < len(header) or not _is_blank(row[len(header) :]):
            raise ValueError(f"the row of {row[0]!r} has {len(row)} fields, where {len(header)} are expected.")
    values = np.array([row[: len(header)] for row in block], dtype=object).reshape(len(block), len(header))
    table = pd.DataFrame(values, columns=header, dtype=object)
    table = table.iloc[:, [j for j, name in enumerate(header) if name or not _is_blank(values[:, j])]]
    check_unique(table.columns, "column")
    return table


def labels(table: pd.DataFrame) -> pd.DataFrame:
    """Columns of text as categories, trimmed. An empty field, or R's NA, is missing."""
    trimmed = {name: [None if x in ("", "NA") else x for x in map(str.strip, table[name])] for name in table}
    return pd.DataFrame({name: pd.Categorical(values) for name, values in trimmed.items()}, index=table.index)


def counts(table: pd.DataFrame) -> np.ndarray:
    """Columns of text as whole numbers of zero or more, in float64."""
    text = table.to_numpy()
    try:
        values = text.astype(np.float64)
    except ValueError:
        values = pd.to_numeric(text.ravel(), errors="coerce").reshape(text.shape)
    is_count = np.isfinite(values) & (values >= 0) & (values == np.floor(values))
    if not is_count.all():
        i, j = np.argwhere(~is_count)[0]
        raise ValueError(
            f"{table.columns[j]!r} of {table.index[i]!r} is {text[i, j]!r}, where a count in plain digits is expected."
        )
    return values


def text_columns(table: pd.DataFrame) -> list[str]:
    """The columns that hold no number at all, such as notes. One that holds some is a column of counts with a flaw."""
    suspects = table.columns[pd.to_numeric(table.iloc[0], errors="coerce").isna().to_numpy()]
    return [name for name in suspects if not table[name].str.fullmatch(r"[-+\s\d.,']*\d[-+\s\d.,'eE]*").any()]


def names(file: Path) -> pd.Index:
    """A list with one name a line."""
    with opened(file) as text:
        return pd.Index([row[0].strip() for row in csv.reader(text, delimiter="\t") if not _is_blank(row)])


def check_unique(index: pd.Index, what: str) -> None:
    """Refuse a name that appears twice."""
    if not index.is_unique:
        raise ValueError(f"the {what} {index[index.duplicated()][0]!r} appears more than once.")
