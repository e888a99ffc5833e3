"""Labels that differ only by letter case or spaces, and so split one donor or batch into several."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from ..._names import listed

#: Spaces, underscores and invisible marks. Between digits they tell "P1_1" from "P11".
_GAP = r"[\s_\u200b-\u200d\ufeff]+"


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
