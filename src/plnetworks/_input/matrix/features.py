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


def other_features(var: Any) -> pd.Series:
    """The kind of each feature that `var` marks as not RNA, indexed by position. The name is that of the column.

    It is empty where no feature is RNA: a matrix of antibodies alone is there to be fitted.
    """
    for name in var.columns:
        if _COLUMNS.search(_letters(name)):
            kinds = read_column(var, name, where="adata.var").astype(object).dropna().astype(str)
            labels = {label: _letters(label) for label in kinds.unique() if _letters(label) not in {"", "nan"}}
            if _ALL_RNA.isdisjoint(labels.values()):
                others = [label for label, letters in labels.items() if _NOT_RNA.search(letters)]
            else:
                others = [label for label, letters in labels.items() if letters not in _ALL_RNA | {"rna"}]
            if 0 < (marked := kinds.isin(others)).sum() < len(var):
                return kinds[marked]
    return pd.Series([], index=np.empty(0, np.int64), dtype=object)


def _letters(text: object) -> str:
    return re.sub("[^a-z]", "", re.sub(r"^b'(.*)'$", r"\1", str(text)).lower())
