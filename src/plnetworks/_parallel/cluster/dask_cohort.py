"""A cohort with one shard on each worker."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar
from uuid import uuid4

import cloudpickle
import numpy as np
from distributed import Client, Future

from ..._input.input import Input
from ..._input.matrix.panel import FAN_IN
from ..._log import info
from ..._names import listed
from . import worker
from .journal import Journal
from .link import Link, WorkersLostError
from .loading import deal
from .placement import divide, new_homes, usable_workers

K = TypeVar("K")
T = TypeVar("T")

#: How often one call may lose a worker before the call itself is taken for the cause.
MAX_LOSSES = 3
#: Once a call's copies pass this many bytes, it is sent to one worker and the others fetch it from there.
_INLINE = 2**20


@dataclass
class _Place:
    """Where a shard is."""

    groups: np.ndarray
    address: str | None
    #: The task that loaded the shard. The worker keeps the shard under its key, and for as long as it exists.
    anchor: Future | None = None
    #: Whether the shard has been through every call in the journal.
    ready: bool = False

    @property
    def home(self) -> str:
        assert self.address is not None
        return self.address

    @property
    def key(self) -> str:
        assert self.anchor is not None
        return str(self.anchor.key)


class DaskCohort:
    """A `Cohort` on a Dask cluster. Entering it loads the cells on the workers, and leaving it frees them."""

    def __init__(self, client: Client, data: Input) -> None:
        self._link, self._data = Link(client), data
        self._places: list[_Place] = []

    def __enter__(self) -> Self:
        workers = usable_workers(self._link.client)
        shares = divide(self._data.n_cells, [details["nthreads"] for details in workers.values()])
        self._places = [_Place(groups, home) for groups, home in zip(shares, workers, strict=True) if len(groups)]
        self._journal = Journal()
        try:
            self._despite_losses(lambda: None)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._evict(self._places)
        self._journal.close()

    def each(self, task: Callable[..., T], *args: Any) -> list[T]:
        """Every shard's answer."""
        return self._call(task, args, add=False)

    def total(self, task: Callable[..., dict[K, T]], *args: Any) -> dict[K, T]:
        """The sum of the shards' answers, added on the workers."""
        return self._call(task, args, add=True)[0]

    def clear(self) -> None:
        """Empty every shard's memory."""
        self._journal.clear()
        self.each(worker.forget)

    def _call(self, task: Callable[..., Any], args: tuple[Any, ...], *, add: bool) -> list[Any]:
        call = cloudpickle.dumps((task, args))
        answers = self._despite_losses(lambda: self._ask(call, add))
        # A failed call is recorded too: it may have changed the shards, and the model may carry on.
        self._journal.append(call, failed=worker.first_problem(answers) is not None)
        _raise_failure(answers)
        return answers

    def _ask(self, call: bytes, add: bool) -> list[Any]:
        link, homes = self._link, [place.home for place in self._places]
        sent = link.send(call, to=homes[0]) if len(call) * len(homes) > _INLINE else call
        futures = [link.submit(worker.advance, p.key, self._journal.stop, sent, on=p.home) for p in self._places]
        while add and len(futures) > 1:
            homes = homes[::FAN_IN]
            futures = [
                link.submit(worker.combine, *futures[i * FAN_IN : (i + 1) * FAN_IN], on=home)
                for i, home in enumerate(homes)
            ]
        return self._answers(futures)

    def _answers(self, futures: list[Future]) -> list[Any]:
        answers = self._link.gather(futures)
        if isinstance(problem := worker.first_problem(answers), worker.Missing):
            raise WorkersLostError(*(p.address for p in self._places if p.anchor and p.key == problem.key))
        return answers

    def _despite_losses(self, action: Callable[[], T]) -> T:
        """Do something with every shard in place, starting over whenever a worker is lost."""
        for _ in range(MAX_LOSSES + 1):
            try:
                self._restore()
                return action()
            except WorkersLostError as error:
                addresses = error.args
            lost = [place for place in self._places if place.address in addresses]
            info(f"    lost the worker {', '.join(addresses)}: rebuilding its groups on another")
            self._evict([place for place in self._places if place.address in addresses or not place.ready])
            for place in lost:
                place.address = None
        raise RuntimeError(
            f"Workers died {MAX_LOSSES + 1} times over one step, the last while holding {self._names(lost)}. The usual "
            "cause is too little memory: see the workers' logs. Give them more, add workers, or choose fewer genes."
        )

    def _restore(self) -> None:
        """Load the shards that are nowhere, and bring them level with the others."""
        if homeless := [place for place in self._places if place.address is None]:
            taken = [place.address for place in self._places if place.address is not None]
            for place, home in zip(homeless, new_homes(self._link.client, taken, len(homeless)), strict=True):
                place.address = home
        self._link.watched = {place.home for place in self._places}
        if not (places := [place for place in self._places if not place.ready]):
            return
        self._load(places)
        for step, calls in self._journal.batches():
            sent = self._link.send(calls, to=places[0].home)
            _raise_failure(
                self._answers([self._link.submit(worker.replay, p.key, step, sent, on=p.home) for p in places])
            )
        for place in places:
            place.ready = True

    def _load(self, places: list[_Place]) -> None:
        link, loader = self._link, self._data.load
        outlines = [loader.outline(place.groups) for place in places]
        parts: list[dict[str, list[Future]]] = [{} for _ in places]
        for name, panel in loader.panels.items():
            if panel.matrix.lazy:
                dealt = deal(panel, [rows for _, rows in outlines])
                futures = iter(link.compute([part for share in dealt for part in share]))
                for own, share in zip(parts, dealt, strict=True):
                    own[name] = [next(futures) for _ in share]
        for place, (cells, rows), own in zip(places, outlines, parts, strict=True):
            held: dict[str, Any] = {name: panel.read(rows) for name, panel in loader.panels.items() if name not in own}
            key, sent = f"plnetworks-shard-{uuid4().hex}", link.send(replace(cells, **held), to=place.home)
            args = key, self._journal.start, sent, len(self._data.genes), own
            place.anchor = link.submit(worker.settle, *args, on=place.home, key=key)
        try:
            link.gather([place.anchor for place in places if place.anchor])
        except WorkersLostError:
            raise
        except Exception as error:
            if failed := [place for place in places if place.anchor and place.anchor.status == "error"]:
                raise RuntimeError(
                    f"The workers could not read the cells of {self._names(failed)}: {type(error).__name__}: {error}"
                ) from error
            raise

    def _evict(self, places: list[_Place]) -> None:
        """Give up the work in hand, and free these shards."""
        anchors = [place.anchor for place in places if place.anchor is not None]
        for place in places:
            place.anchor, place.ready = None, False
        self._link.abandon(anchors)
        self._link.tell(worker.release, [anchor.key for anchor in anchors])

    def _names(self, places: list[_Place]) -> str:
        return listed(self._data.names[k] for place in places for k in place.groups)


def _raise_failure(answers: list[Any]) -> None:
    if isinstance(problem := worker.first_problem(answers), worker.Failure):
        raise problem.error from RuntimeError(f"On the worker:\n{problem.traceback}")
