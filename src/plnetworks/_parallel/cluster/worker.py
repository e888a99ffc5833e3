"""What runs on a worker.

Shards are kept here and not as Dask's own data, which it may copy, move or spill as if they never changed.
"""

import asyncio
import pickle
import threading
import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np
from distributed import Worker, get_worker

from ..._cells import Cells
from ..._input.matrix.panel import Piece, assemble
from ..._kernels.runtime import threads
from ..._sums import add_up
from ..cohort import Shard


@dataclass(frozen=True)
class Failure:
    """A task's error. It travels as a value, so that every shard has finished before the caller sees it."""

    error: BaseException
    traceback: str


@dataclass(frozen=True)
class Missing:
    """The answer of a worker that does not have the shard as the caller left it."""

    key: str


@dataclass
class _Resident:
    shard: Shard
    #: The number of the next call, and the answer to the one before.
    step: int
    answer: Any = None


RESIDENTS: dict[str, _Resident] = {}
#: One lock a worker. A task uses all its worker's threads, so shards that share a worker take turns.
_TURNS: dict[str, threading.Lock] = {}


def settle(key: str, step: int, cells: Cells, width: int, parts: dict[str, list[list[Piece]]]) -> None:
    """Complete the cells with the pieces that workers read, and keep them for as long as Dask has the task `key`."""
    arrays = {name: getattr(cells, name) for name in ("groups", "n_cells", "counts", "log_offsets", "design")}
    for name, batches in parts.items():
        pieces = [piece for batch in batches for piece in batch]
        arrays[name] = assemble(pieces, (len(cells.design), width), pieces[0].values.dtype.type)
    # Arrays may arrive read-only or unaligned, and numba would compile every kernel again for those.
    cells = replace(cells, **{name: np.require(array, requirements=["C", "A", "W"]) for name, array in arrays.items()})
    RESIDENTS[key] = _Resident(Shard(cells), step)
    worker = get_worker()
    worker.loop.add_callback(_release_when_forgotten, worker, key)


async def _release_when_forgotten(worker: Worker, key: str) -> None:
    """Free the memory even if the caller never says so, as when its kernel is restarted."""
    try:
        while key in RESIDENTS and key in worker.state.tasks:
            await asyncio.sleep(0.5)
    finally:
        release([key])


def release(keys: Iterable[str]) -> None:
    """Forget these shards."""
    for key in keys:
        RESIDENTS.pop(key, None)


def advance(key: str, step: int, call: bytes) -> Any:
    """Answer call number `step`. Asked twice, it answers twice but runs the task once."""
    resident = RESIDENTS.get(key)
    if resident is None:
        return Missing(key)
    with _TURNS.setdefault(get_worker().address, threading.Lock()):
        if resident.step == step:
            resident.answer = None
            resident.answer, resident.step = _run(resident.shard, call), step + 1
        return resident.answer if resident.step == step + 1 else Missing(key)


def replay(key: str, step: int, calls: Sequence[tuple[bytes, bool]]) -> Failure | Missing | None:
    """Run earlier calls again. Each comes with whether it failed the first time."""
    for i, (call, failed) in enumerate(calls):
        answer = advance(key, step + i, call)
        if isinstance(answer, Missing) or (isinstance(answer, Failure) and not failed):
            return answer
    return None


def _run(shard: Shard, call: bytes) -> Any:
    try:
        task, args = pickle.loads(call)
        with threads.limit(get_worker().state.nthreads):
            return task(shard, *args)
    except Exception as error:
        try:  # a copy, which also lets go of the frames and so of the shard
            portable = pickle.loads(cloudpickle.dumps(error)).with_traceback(None)
        except Exception:
            portable = RuntimeError(f"{type(error).__name__}: {error}")
        return Failure(portable, traceback.format_exc())


def first_problem(answers: Sequence[Any]) -> Failure | Missing | None:
    """A missing shard comes before any error, since the call has yet to reach it."""
    return next((answer for kind in (Missing, Failure) for answer in answers if isinstance(answer, kind)), None)


def combine(*answers: Any) -> Any:
    """The sum of some answers."""
    return first_problem(answers) or add_up(answers)


def forget(shard: Shard) -> None:
    """The task that lets go of a shard's held values."""
    shard.clear()
