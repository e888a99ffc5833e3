"""Messages about names that users give: columns, layers, groups and genes."""

import difflib
from collections.abc import Iterable, Mapping

_SHOWN = 8
#: Follows the finding that genes match only in another letter case.
SPECIES = (
    "Human symbols are in capitals, and mouse symbols are not. Between two species, use a table of orthologues. "
    "Changing the case, as with str.upper or str.capitalize, gets most of them right."
)


class UnknownNameError(KeyError):
    """A `KeyError` that prints as a sentence, where a plain one would quote and escape its message."""

    def __str__(self) -> str:
        return str(self.args[0])


def listed(names: Iterable[object], limit: int = _SHOWN) -> str:
    """The first few names, quoted, and how many more there are."""
    texts = [repr(str(name)) for name in names]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def not_anndata(value: object, expected: str) -> TypeError:
    """The error to raise for an object that is no AnnData. `expected` begins its first sentence."""
    message = f"{expected}, not {type(value).__name__}."
    if isinstance(modalities := getattr(value, "mod", None), Mapping):
        rna = [name for name in modalities if str(name).casefold() in {"rna", "gex", "gene expression"}]
        part = f'mdata["{(rna or ["rna"])[0]}"]'
        message += f" Pass its RNA modality, {'' if rna else 'as in '}{part}. It has {listed(modalities)}."
        message += f' Copy any columns that only mdata.obs has: {part}.obs["donor"] = mdata.obs["donor"].'
    return TypeError(message)


def unknown(
    kind: str, name: object, known: Iterable[object], *, where: str, advice: str = "", also: Iterable[object] = ()
) -> KeyError:
    """The error to raise for a name that is not among the known ones.

    `unknown("column", "Donor", adata.obs, where="adata.obs")` reads
    "There is no column 'Donor' in adata.obs. Did you mean 'donor'?". Any `advice` follows as a sentence of its own.
    `also` are further names that are not known.
    """
    texts = list(dict.fromkeys(map(str, known)))
    folded = [text.casefold() for text in texts]
    close = difflib.get_close_matches(str(name).casefold(), dict.fromkeys(folded), n=3)
    near = [text for match in close for text, key in zip(texts, folded, strict=True) if key == match]
    if kind == "gene" and near and near[0] != name and near[0].casefold() == str(name).casefold():
        hint = f"Did you mean {near[0]!r}? Only the letter case differs. {SPECIES}"
        advice = ""  # which would send the user to IDs, or to a new fit
    elif near:
        hint = f"Did you mean {' or '.join(map(repr, near[:3]))}?"
    else:
        hint = f"It has {listed(texts)}." if texts else "It has none."
    if others := listed(also):
        hint += f" Also missing: {others}."
    shown = repr(str(name)) if isinstance(name, str) else str(name)
    return UnknownNameError(f"There is no {kind} {shown} in {where}. {hint} {advice}".rstrip())
