"""Which columns of a matrix are RNA, and which are antibodies, guides, peaks and the like."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..tables import read_column

# Names and labels are compared in lower case, with their letters alone.
#: Joining tables adds to a name, as in "feature_types-donor1" or "rna:feature_types".
_COLUMNS = re.compile(r"feature(type|biotype|class)|modalit(y|ies)|librarytype|^(assay|type)s?$")
#: Beside these labels, every other one is another kind of feature. Beside "gene" or "mRNA" it may be a kind of gene.
_ALL_RNA = {"geneexpression", "gex"}
_NOT_RNA = re.compile(
    r"antibod|antigen|crispr|guide|multiplexing|hashtag|hashing|peak|codeword|negativecontrol|spikein"
    r"|accessibility|citeseq|totalseq|sampletag|^(ab|abseq|adt|atac|cite|cmo|custom|ercc|gdo)s?$"
    r"|^(grna|hto|prot|proteins?|proteinexpression|sgrna|surfaceproteins?)$"
)

SPIKE_IN, UNLABELLED = "spike-in", "NaN"
#: For features that have lost their labels. None of these is, or is part of, the symbol of a gene.
_NAMES = {
    "hashtag": r"hash_?tag|(?<![a-z])(hto|cmo\d{3}|hash)(?![a-z])|^cmo[-_]|sample_?tag|multi-?seq",
    "antibody": r"total_?seq|cite_?seq|abseq|\|pabo|(?<![a-z])adt([-_.:]|$)|[-_.]prot(ein)?$|_ab$|^(prot|ab)_|isotype"
    r"|igg\w*[-_ ](control|ctrl)",
    "peak": r"^(chr\w+|\d+|[xy]|[gk][li]\d+\.\d)[-:_]\d{3,}[-_]\d{3,}$|^peak[-_]\d+$",
    SPIKE_IN: r"^ercc[-_.]\d{5}$",
    "guide": r"(?<![a-z])s?grna|non[-_]?targeting|[-_]sg[-_]?\d+$",
    "control probe": r"^(negcontrol|negprb|(unassigned|deprecated)codeword|blank[-_]\d)",
}
#: Every name that `_NAMES` matches has one of these, and a search for them takes a fraction of the time.
_HINTS = re.compile(
    r"hash|hto|cmo|tag|seq|adt|iso|grna|targ|neg|code|prot|_ab|ab_|pabo|igg|peak|ercc|sg|blank|\d[-_]\d"
)


def features_by_name(names: pd.Index, var: Any) -> pd.Series:
    """The kind of each feature whose name is plainly not a gene's, indexed by position. A label in `var` goes first."""
    anything = re.compile("|".join(_NAMES.values()))
    texts = {
        j: text
        for j, name in enumerate(names.tolist())
        if _HINTS.search(text := name.lower()) and anything.search(text)
    }
    for column in var.columns if texts else []:
        if _COLUMNS.search(_letters(column)):
            labels = read_column(var, column, where="adata.var")
            texts = {j: text for j, text in texts.items() if _letters(labels[j]) not in _ALL_RNA}
    kinds = [next(kind for kind, pattern in _NAMES.items() if re.search(pattern, text)) for text in texts.values()]
    return pd.Series(kinds, index=np.array(list(texts), dtype=np.int64), dtype=object)


def other_features(var: Any, gaps: bool) -> pd.Series:
    """The kind of each feature that `var` marks as not RNA, indexed by position. The name is that of the column.

    It is empty where no feature is RNA: a matrix of antibodies alone is there to be fitted. With `gaps`, a feature
    that has no label beside those of RNA is none, since a join keeps the labels of its first part alone.
    """
    for name in var.columns:
        if _COLUMNS.search(_letters(name)):
            kinds = read_column(var, name, where="adata.var").astype(object).map(str)
            kinds = kinds.mask(kinds.isin(["", "nan", "None", "<NA>", "NA"]), UNLABELLED)
            labels = {label: _letters(label) for label in kinds.unique() if _letters(label) not in {"", "nan"}}
            if _ALL_RNA.isdisjoint(labels.values()):
                others = [label for label, letters in labels.items() if _NOT_RNA.search(letters)]
            else:
                others = [label for label, letters in labels.items() if letters not in _ALL_RNA | {"rna"}]
            others += [UNLABELLED] * (gaps and not (_ALL_RNA | {"rna"}).isdisjoint(labels.values()))
            if 0 < (marked := kinds.isin(others)).sum() < len(var):
                return kinds[marked]
    return pd.Series([], index=np.empty(0, np.int64), dtype=object)


def _letters(text: object) -> str:
    return re.sub("[^a-z]", "", re.sub(r"^b'(.*)'$", r"\1", str(text)).lower())
