"""What the name of a column of `obs` says that it holds, and how it divides the cells."""

import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from enum import Enum
from functools import cache

import numpy as np
import pandas as pd
from anndata import AnnData

from ..tables import read_column
from ..thresholds import FEW_CELLS


class Kind(Enum):
    """Each value is a pattern for the words of a name. The first kind that matches holds."""

    #: Users who group across cell types or conditions know that they do.
    CELL_STATE = (
        r"cell ?(type|state|class|cycle|ontology|label)|cluster|leiden|louvain|\bres\b|annot|\bann\b|phase|lineage"
        r"|sub ?(type|class|set)|predict|doublet|singler|azimuth|celltypist|compartment|population"
    )
    STUDY = (
        r"stud(y|ies)|data ?set|cohort|batch|project|source|origin|orig ident|\bsite|\blab\b|cent(er|re)|institut"
        r"|assay|chemistry|protocol|platform|technolog|\btech\b|\blane|\brun\b|librar|\bpool|plate|experiment|author"
        r"|publication|paper|collection|accession|\bgse|\bgeo\b|series|atlas|channel|flow ?cell"
    )
    DONOR = r"donor|patient|individual|subject|participant|mouse|animal|\bsex\b|gender"
    CONDITION = (
        r"condition|treat|stim|disease|status|state|time|\bday|stage|dose|drug|geno|perturb|target|guide|tissue"
        r"|region|\btype|class|label|ident"
    )
    SAMPLE = r"sample|specimen|replicate|\bgroup"
    OTHER = ""


@cache
def kind_of(name: Hashable) -> Kind:
    """The kind of a column. Dots, underscores and capitals divide the words of its name."""
    words = re.sub(r"[^a-z]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())
    return next(kind for kind in Kind if re.search(kind.value, words))


def label_columns(adata: AnnData, *kinds: Kind) -> list[str]:
    """The columns of these kinds whose type allows labels."""
    names, types = list(adata.obs.columns), dict(getattr(adata.obs, "dtypes", {}).items())
    labels = (name for name in names if getattr(types.get(name), "kind", "O") in "biuOUST" and names.count(name) == 1)
    return [name for name in labels if kind_of(name) in kinds]


def likely_groups(adata: AnnData, kinds: Iterable[Kind]) -> tuple[np.ndarray, list[str]]:
    """Each cell's combination of the columns of these kinds, short of making most groups tiny, and the columns used."""
    groups = np.zeros(adata.n_obs, dtype=np.int64)
    used: list[str] = []
    for name in (name for kind in kinds for name in label_columns(adata, kind)):
        finer = crossed(groups, codes_of(read_column(adata.obs, name)))
        if groups.max() < finer.max() < adata.n_obs / (2 * FEW_CELLS):
            groups, used = finer, [*used, name]
    return groups, used


def codes_of(column: pd.Series) -> np.ndarray:
    """Each row's level. A missing label is a level, since a join leaves a column empty for the study that lacks it."""
    with suppress(TypeError):  # lists and the like
        return pd.factorize(column, use_na_sentinel=False)[0]
    return np.zeros(len(column), dtype=np.int64)


def crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The combinations of two codes that occur, numbered from 0."""
    return pd.factorize(first * (second.max() + 1) + second)[0]
