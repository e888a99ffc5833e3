"""Messages about names that users give: columns, layers, groups and genes."""

import difflib
from collections.abc import Iterable, Mapping

_SHOWN = 8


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


def other_case(name: object, known: Iterable[object]) -> str | None:
    """The first known name that differs from `name` by letter case alone."""
    text = str(name)
    return next((other for other in map(str, known) if other != text and other.casefold() == text.casefold()), None)


def letter_case(name: object, known: str) -> str:
    """Sentences on a gene that is known only in another letter case."""
    return (
        f"Only the letter case differs between {str(name)!r} and {known!r}: human symbols are in capitals, and mouse "
        "symbols are not. Write the names as the data do. Between species, use a table of orthologues."
    )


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
    if kind == "gene" and (same := other_case(name, texts)):
        hint = f"Did you mean {same!r}? {letter_case(name, same)}"
        advice = ""  # which would send the user to IDs, or to a new fit
    elif near:
        hint = f"Did you mean {' or '.join(map(repr, near[:3]))}?"
    else:
        hint = f"It has {listed(texts)}." if texts else "It has none."
    if others := listed(also):
        hint += f" Also missing: {others}."
    shown = repr(str(name)) if isinstance(name, str) else str(name)
    return UnknownNameError(f"There is no {kind} {shown} in {where}. {hint} {advice}".rstrip())
