"""Calls to the cluster that end when a worker dies. Dask itself would wait for good for a task tied to that worker."""

import asyncio
import concurrent.futures
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any

from distributed import Client, Future

from ..._input.matrix.panel import large_graphs_allowed
from ..._input.memory import workers_of

#: Seconds between looks at the workers, and that a worker may stay paused and idle.
POLL = 0.5
WAIT_WHILE_PAUSED = 60.0
_FAREWELL = 3.0


class WorkersLostError(Exception):
    """Workers have gone, or have lost their shards. The arguments are their addresses."""


def paused(address: str) -> MemoryError:
    """The error for a worker that stays paused."""
    return MemoryError(
        f"Dask has paused the worker {address}, which is near its memory limit. "
        "Give the workers more memory, add workers, or choose fewer genes."
    )


class Link:
    """A client, the workers that must stay alive, and the futures of the work in hand."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.watched: set[str] = set()
        self._futures: list[Future] = []

    def submit(self, function: Callable[..., Any], *args: Any, on: str, key: str | None = None) -> Future:
        """Start a task on one worker."""
        self._require_open()
        self._futures.append(self.client.submit(function, *args, workers=[on], key=key, pure=False))
        return self._futures[-1]

    def compute(self, postponed: list[Any]) -> list[Future]:
        """Start `dask.delayed` objects anywhere."""
        with large_graphs_allowed():
            futures = self.client.compute(postponed)
        self._futures += futures
        return futures

    def send(self, value: Any, *, to: str) -> Future:
        """Put a value on one worker, from which others can fetch it."""
        in_hand = self._futures

        async def scatter() -> None:
            patience = WAIT_WHILE_PAUSED + 2 * POLL  # nothing is sent to a paused worker
            sent = await self.client.scatter([value], workers=[to], hash=False, timeout=patience, asynchronous=True)
            if self._futures is in_hand:  # or else the work was abandoned meanwhile, and the value is let go
                in_hand.extend(sent)

        self._wait(scatter)
        return in_hand[-1]

    def gather(self, futures: list[Future]) -> list[Any]:
        """The futures' values. This ends the work in hand: futures that the caller does not keep are released."""
        values = self._wait(lambda: self.client.gather(futures, asynchronous=True))
        self._futures = []
        return values

    def abandon(self, others: Iterable[Future] = ()) -> None:
        """Cancel the work in hand and any other futures, which a traceback might otherwise keep alive."""
        futures, self._futures = [*self._futures, *others], []
        if futures:
            self._try(lambda: self.client.cancel(futures, asynchronous=True))

    def tell(self, function: Callable[..., Any], *args: Any) -> None:
        """Call a quick function on the watched workers that are still there."""
        with suppress(Exception):
            if self.client.status == "running" and (alive := list(self.watched & set(workers_of(self.client)))):
                self._try(lambda: self.client.run(function, *args, workers=alive, on_error="ignore"))

    def _try(self, start: Callable[[], Awaitable[Any]]) -> None:
        # Tidying up may neither hang nor hide the error that led to it.
        with suppress(Exception):
            if self.client.status == "running":
                self._start(start).result(_FAREWELL)

    def _start(self, start: Callable[[], Awaitable[Any]]) -> concurrent.futures.Future[Any]:
        async def run() -> Any:
            return await start()

        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(run(), loop.asyncio_loop)

    def _wait(self, start: Callable[[], Awaitable[Any]]) -> Any:
        self._require_open()
        pending, moving = self._start(start), time.monotonic()
        while not concurrent.futures.wait([pending], POLL).done:
            stuck = [address for address, worker in self._look().items() if _is_stuck(worker)]
            if not stuck:
                moving = time.monotonic()
            elif time.monotonic() - moving > WAIT_WHILE_PAUSED:
                raise paused(stuck[0])
        try:
            return pending.result()
        except Exception as error:
            time.sleep(POLL)  # a broken connection can show before the scheduler knows of the death behind it
            for address, worker in self._look().items():
                if isinstance(error, TimeoutError) and worker["status"] == "paused":
                    raise paused(address) from error
            raise

    def _look(self) -> dict[str, dict[str, Any]]:
        self._require_open()
        workers = workers_of(self.client)
        if gone := self.watched - set(workers):
            raise WorkersLostError(*gone)
        return {address: workers[address] for address in self.watched}

    def _require_open(self) -> None:
        if self.client.status != "running":
            raise RuntimeError(
                "The Dask client was closed, or lost its scheduler, during the fit. Connect and fit again."
            )


def _is_stuck(worker: dict[str, Any]) -> bool:
    return worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
