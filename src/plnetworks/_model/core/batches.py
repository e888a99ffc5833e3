"""Work on many groups that each take a few p x p matrices, within bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..._kernels.dense import at_once
from ..._kernels.runtime import threads

T = TypeVar("T")


def batches(groups: int, genes: int, report: Callable[[float], None]) -> Iterator[range]:
    """The groups' positions, `at_once`. Before each batch, `report` is told the share that is done."""
    for first in range(0, groups, at_once(genes)):
        report(first / groups)
        yield range(first, min(first + at_once(genes), groups))


def side_by_side(function: Callable[[Any], T], items: Sequence[Any], genes: int) -> Iterator[T]:
    """Map on the caller's threads, with `at_once` results in memory."""
    width = at_once(genes)
    for first in range(0, len(items), width):
        yield from threads.each(function, items[first : first + width], genes**3)
