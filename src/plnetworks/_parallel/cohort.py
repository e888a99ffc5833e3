"""Where the groups live. The statistics reach cells only through a `Cohort`, so one code path serves every place."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar
from uuid import UUID, uuid4

from .._cells import Cells

T = TypeVar("T")
K = TypeVar("K")


@dataclass(frozen=True)
class Held(Generic[T]):
    """The caller's handle on a value that each shard has made for its own groups. A task gets it as `shard[held]`."""

    identity: UUID = field(default_factory=uuid4)


@dataclass
class Shard:
    """The groups that live in one process, with all that grows with their cells."""

    cells: Cells
    _values: dict[Held[Any], Any] = field(default_factory=dict)

    def __getitem__(self, held: Held[T]) -> T:
        return self._values[held]

    def clear(self) -> None:
        """Let go of every held value."""
        self._values.clear()


class Cohort(Protocol):
    """Runs a task, `task(shard, *args)`, on every shard.

    A task is a module-level function, and its effect depends only on the shard and on its arguments, which the caller
    never changes afterwards. So a lost shard can be rebuilt by loading its cells and running the tasks again.
    """

    def each(self, task: Callable[..., T], *args: Any) -> list[T]:
        """Every shard's answer, in no promised order."""

    def total(self, task: Callable[..., dict[K, T]], *args: Any) -> dict[K, T]:
        """The sum of the shards' answers, key by key."""

    def clear(self) -> None:
        """Let go of every held value, so that no earlier task matters any more."""


def _make(shard: Shard, held: Held[T], task: Callable[..., T], args: tuple[Any, ...]) -> None:
    shard._values[held] = task(shard, *args)


def _release(shard: Shard, held: Held[Any]) -> None:
    del shard._values[held]


@contextmanager
def holding(cohort: Cohort, task: Callable[..., T], *args: Any) -> Iterator[Held[T]]:
    """Keep `task(shard, *args)` on every shard during the block. After an error, the cohort's end frees it."""
    held: Held[T] = Held()
    cohort.each(_make, held, task, args)
    yield held
    cohort.each(_release, held)


def by_group(cohort: Cohort, task: Callable[..., dict[int, T]], *args: Any) -> list[T]:
    """The answers of a task that gives a value for each of its shard's groups by position, in the groups' order."""
    found = {group: value for part in cohort.each(task, *args) for group, value in part.items()}
    return [found[group] for group in sorted(found)]


def _inside(shard: Shard, held: Held[Shard], task: Callable[..., T], *args: Any) -> T:
    return task(shard[held], *args)


@dataclass(frozen=True)
class Within:
    """The cohort of the shards that another cohort's shards have made of their cells."""

    outer: Cohort
    held: Held[Shard]

    def each(self, task: Callable[..., T], *args: Any) -> list[T]:
        """Every inner shard's answer."""
        return self.outer.each(_inside, self.held, task, *args)

    def total(self, task: Callable[..., dict[K, T]], *args: Any) -> dict[K, T]:
        """The sum of the inner shards' answers."""
        return self.outer.total(_inside, self.held, task, *args)

    def clear(self) -> None:
        """Let go of every held value, the inner shards too."""
        self.outer.clear()


class LocalCohort:
    """One shard, in this process."""

    def __init__(self, shard: Shard) -> None:
        self._shard = shard

    def each(self, task: Callable[..., T], *args: Any) -> list[T]:
        """The one shard's answer, in a list."""
        return [task(self._shard, *args)]

    def total(self, task: Callable[..., dict[K, T]], *args: Any) -> dict[K, T]:
        """The one shard's answer."""
        return task(self._shard, *args)

    def clear(self) -> None:
        """Let go of every held value."""
        self._shard.clear()
