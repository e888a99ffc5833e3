"""Columns of `obs` whose text says something else than a label: that there is none, a number, or another label."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from .._names import listed
from .checks.columns import Kind, kind_of
from .thresholds import FEW_CELLS, FEW_LEVELS

#: What pandas, R and spreadsheets write for a missing value, and demultiplexers for a cell that is no one donor's.
_NO_LABEL = re.compile(
    r"|[-?]|nan|nat|<?na>?|#?n/a|null|missing|unknown|un(assigned|determined|label+ed)|ambiguous|(doub|multip)lets?"
    r"|not[ _](assigned|available|reported)",
    re.IGNORECASE,
)
#: Spaces, underscores and invisible marks. Between digits they tell "P1_1" from "P11".
_GAP = r"[\s_\u200b-\u200d\ufeff]+"


def without_placeholders(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """The column with labels such as "nan", "unassigned" and "doublet" set to missing, and a sentence if it has any.

    A column that has no other label is left alone.
    """
    labels = column.dropna().unique()
    texts, name = {label: label.strip() for label in labels if isinstance(label, str)}, str(column.name)
    # These are true levels elsewhere: "-" beside "+", a negative test, and None for no treatment.
    found = [label for label, text in texts.items() if _NO_LABEL.fullmatch(text) and (text != "-" or "+" not in texts)]
    if kind_of(name) is Kind.DONOR or re.search(r"(?i)doublet|multiplet|hto|hash", " ".join([name, *texts])):
        found += [label for label, text in texts.items() if text.lower() == "negative"]
    if "None" in texts and len(labels) > 2 and not re.search(r"(?i)treat|stim|drug|therap|medic|perturb", name):
        found.append("None")
    if len(found) in (0, len(labels)):
        return column, []
    sentence = f"In adata.obs[{name!r}], {listed(found)} is taken for no label. If it is a true level, rename it."
    return column.mask(column.isin(found)), [sentence]


def text_as_numbers(column: pd.Series) -> pd.Series:
    """The column as floats if it holds amounts as text, and otherwise as it is. A row is a cell or a group.

    Text stays labels if it serves as such: a few values that are all repeated, or whole numbers that count from 0 or 1
    or name batches, donors or clusters. Other whole numbers may be either, and are refused.
    """
    if pd.api.types.infer_dtype(np.asarray(column.dropna().unique())) != "string":
        return column
    counts = column.astype(object).value_counts()
    counts = counts[[not _NO_LABEL.fullmatch(text.strip()) and text != "None" for text in counts.index]]
    numbers = pd.to_numeric(counts.index.to_series().str.replace(",", "."), errors="coerce")
    lone = counts.min() == 1 and len(column) < FEW_CELLS * len(counts)
    if numbers.isna().any() or len(counts) < 3 or (len(counts) <= FEW_LEVELS and not lone):
        return column
    whole, named = (numbers % 1 == 0).all(), kind_of(column.name) not in {Kind.CONDITION, Kind.OTHER}
    if whole and not lone and (named or (numbers.min() >= 0 and numbers.max() <= len(numbers))):
        return column
    if "," in (text := "".join(counts.index)) or (whole and (named or "." not in text)):
        where = f"adata.obs[{column.name!r}]"
        raise ValueError(
            f"{where} holds {len(counts):,} different numbers as text, such as {listed(counts.index, 3)}. If they are "
            f"amounts, set {where} = pandas.to_numeric({where}.astype(object), errors='coerce'), after replacing any "
            f"commas. If they are labels, put a letter before them: {where} = 'n' + {where}.astype(str)."
        )
    return column.astype(object).map({text: float(text) for text in counts.index}).astype(float)


def on_lookalikes(column: object, labels: Iterable[object]) -> Iterator[str]:
    """A sentence, if some of the distinct `labels` of a column of `obs` look like spellings of one."""
    spellings: dict[str, list[str]] = {}
    for label in map(str, labels):
        text = unicodedata.normalize("NFKC", label).casefold()
        spellings.setdefault(re.sub(_GAP, "", re.sub(rf"(?<=\d){_GAP}(?=\d)", "\0", text)), []).append(label)
    if alike := [listed(same) for key, same in spellings.items() if key and len(same) > 1]:
        more = f"; and {len(alike) - 3:,} more" if len(alike) > 3 else ""
        where = f"adata.obs[{column!r}]"
        yield (
            f"{where} has labels that differ only by letter case, spaces or underscores, and are taken as different: "
            f"{'; '.join(alike[:3])}{more}. If they are the same, merge them: "
            f'{where} = {where}.str.replace(r"[\\s_]", "", regex=True).str.lower().'
        )
