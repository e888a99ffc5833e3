"""Genes that have two columns, as for spliced and unspliced counts, and would be joined to themselves."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._names import listed
from ..matrix.counts import Counts

_WORD = r"(?:un)?spliced|(?:in|ex)tron(?:s|ic)?|exon(?:s|ic)?|nascent|mature|ambiguous|(?:pre-?)?mrna"
#: alevin-fry writes GENE-U and GENE-A, and a join along the genes GENE-0 and GENE-1.
_MARK = re.compile(rf"^(?:{_WORD}|[su])[-_.:| ]|[-_.:| ]\(?(?:{_WORD}|[suai]|[01])\)?$", re.IGNORECASE)


def on_splicing(counts: Counts, columns: np.ndarray, symbols: pd.Index) -> Iterator[str]:
    """A sentence, if several of the chosen genes are there twice. `symbols` are theirs, or else their names."""
    names = counts.var_names[columns].tolist()
    for labels in [names] if symbols.tolist() == names else [names, symbols.tolist()]:
        stems = [_MARK.sub("", label) for label in labels]
        # Three columns are spliced, unspliced and ambiguous. More are a family, as HLA-A, HLA-U and their kin may be.
        twice = [stem for stem, n in Counter(stems).items() if n in {2, 3}]
        # Any genome has a few repeated symbols, which var_names_make_unique marks with -1.
        worded = {stem for stem, label in zip(stems, labels, strict=True) if stem != label and label[-1] not in "01"}
        if len(worded.intersection(twice)) >= 2 or len(twice) >= max(3, len(labels) / 10):
            example = listed(name for name, stem in zip(names, stems, strict=True) if stem == twice[0])
            yield (
                f"{len(twice):,} of the chosen genes have several columns, such as {example}, as if for spliced and "
                "unspliced counts. They are fitted apart, so the strongest edges join a gene to itself. Add up each "
                'gene\'s columns, as with scanpy.get.aggregate(adata, "gene", "sum", axis="var"), or choose one kind '
                "with mask_var."
            )
            return
