"""How much of a very large network one picture takes."""

from collections.abc import Hashable, Iterable, Sequence

#: No picture can tell more genes apart, and laying them out or clustering them would take minutes.
MOST_GENES = 2000


def leading(pairs: Iterable[Sequence[Hashable]], already: Iterable[Hashable] = ()) -> int:
    """How many of the first pairs stay within `MOST_GENES`, beside some genes that are there already."""
    genes, count = set(already), 0
    for source, target, *_ in pairs:
        genes |= {source, target}
        if len(genes) > MOST_GENES:
            break
        count += 1
    return count


def strongest_genes(genes: Sequence[str], edges: Iterable[tuple[str, str, float]]) -> list[str]:
    """The genes in their order, or of too many, those with the strongest edges."""
    strength = dict.fromkeys(genes, 0.0)
    for *ends, value in edges if len(genes) > MOST_GENES else ():
        for gene in strength.keys() & ends:
            strength[gene] = max(strength[gene], abs(value))
    kept = set(sorted(genes, key=lambda gene: -strength[gene])[:MOST_GENES])
    return [gene for gene in genes if gene in kept]


def counted(shown: int, among: int) -> str:
    """What a heat map says of its genes."""
    return f"{shown:,} genes" if shown == among else f"{shown:,} of {among:,} genes, those with the strongest edges"
