"""Where the groups live. The statistics reach cells only through a `Cohort`, so one code path serves every place."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from .cells import Cells

T = TypeVar("T")

#: Named numbers or arrays. Entries of the same name are added across shards.
Sums = dict[Any, Any]


@dataclass
class Shard:
    """The groups that live in one process, with all that grows with their cells."""

    cells: Cells
    #: What tasks leave for later tasks.
    memory: dict[str, Any] = field(default_factory=dict)


class Cohort(Protocol):
    """Runs a task, `task(shard, *args)`, on every shard.

    A task is a module-level function, and its effect depends only on the shard and on its arguments, which the caller
    never changes afterwards. So a lost shard can be rebuilt by loading its cells and running the tasks again.
    """

    def each(self, task: Callable[..., T], *args: Any) -> list[T]:
        """Every shard's answer, in no promised order."""

    def total(self, task: Callable[..., Sums], *args: Any) -> Sums:
        """The sum of the shards' answers."""

    def clear(self) -> None:
        """Empty every shard's memory, so that no earlier task matters any more."""


def add_up(parts: Iterable[Sums]) -> Sums:
    """Add entries of the same name. A part need not hold every name."""
    total: Sums = {}
    for part in parts:
        for name, value in part.items():
            total[name] = total[name] + value if name in total else value
    return total


class LocalCohort:
    """One shard, in this process."""

    def __init__(self, shard: Shard) -> None:
        self._shard = shard

    def each(self, task: Callable[..., T], *args: Any) -> list[T]:
        """The one shard's answer, in a list."""
        return [task(self._shard, *args)]

    def total(self, task: Callable[..., Sums], *args: Any) -> Sums:
        """The one shard's answer."""
        return task(self._shard, *args)

    def clear(self) -> None:
        """Empty the shard's memory."""
        self._shard.memory.clear()
