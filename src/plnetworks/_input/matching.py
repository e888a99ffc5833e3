"""Match the genes that sets, references, options and prior knowledge name to the genes of some data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

#: Ensembl, Entrez, FlyBase and WormBase.
_ID = r"(?:ENS[A-Z]*G|FBgn|WBGene)?\d+(?:\.\d+)?"


def texts(names: Iterable[Any]) -> pd.Index:
    """Names as text, and "" for missing ones. An Entrez ID that a gap in its column made a float is whole again."""
    values = pd.Series(np.fromiter(names, object)).astype("string").fillna("").str.strip()
    return pd.Index(values.str.replace(r"^(\d+)\.0$", r"\1", regex=True), dtype=object)


def unversioned(names: Any) -> Any:
    """An Index or a Series of names without Ensembl's version numbers."""
    return names.str.replace(r"^(ENS[A-Z]*G\d+)\.\d+$", r"\1", regex=True)


def match(wanted: Iterable[Any], *namings: Iterable[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a position in `wanted` and a gene of that name, by ascending position.

    Each of the `namings` has a name for every gene, and a wanted name goes by the first that has it. One that none has
    is tried again without Ensembl's version numbers.
    """
    left, found = pd.DataFrame({"name": texts(wanted)}).reset_index(names="wanted"), []
    for plain in (False, True):
        left = left.assign(name=unversioned(left["name"])) if plain else left
        for names in (unversioned(texts(names)) if plain else texts(names) for names in namings):
            found.append(left[left["name"] != ""].merge(pd.DataFrame({"name": names, "gene": range(len(names))})))
            left = left[~left["wanted"].isin(found[-1]["wanted"])]
        if left.empty:
            break
    pairs = np.vstack([part[["wanted", "gene"]].to_numpy(np.int64) for part in found])
    return tuple(pairs[np.argsort(pairs[:, 0], kind="stable")].T)


def in_other_case(missing: Iterable[Any], known: Iterable[Any]) -> list[tuple[str, str]]:
    """Each missing name that is known in another letter case, with that spelling."""
    spelled = {str(name).casefold(): str(name) for name in known}
    pairs = ((name, spelled.get(name.casefold(), name)) for name in map(str, missing))
    return [(name, other) for name, other in pairs if other != name]


def are_ids(names: pd.Index) -> bool:
    """Whether most names are IDs or numbers, and not symbols."""
    return bool(texts(names[:100]).str.fullmatch(_ID).mean() > 0.5)


def are_row_numbers(names: pd.Index) -> bool:
    """Whether names are some of the numbers from 0 or 1 up. Entrez IDs run past 100,000, or start far from 0."""
    if names.empty or not all(str(name).isdecimal() for name in names):
        return False
    numbers = np.array(list(map(float, names)))
    return bool(numbers.max() < 1e5 and numbers.min() <= 1 + 5 * np.ptp(numbers) / len(numbers))


def kinds(first: pd.Index, second: pd.Index) -> str:
    """The end of a sentence, if one list has IDs and the other symbols."""
    ids = are_ids(first)
    return "" if ids == are_ids(second) else ": IDs against symbols" if ids else ": symbols against IDs"
