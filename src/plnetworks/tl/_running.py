"""What every tool that fits does around the fit: threads, the place where groups live, and progress."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from .._input.input import Input
from .._kernels.runtime import cores, threads
from .._kernels.runtime.compiling import on_compile
from .._parallel.cohort import Cohort, LocalCohort, Shard
from ._progress import Progress


class Tick(Protocol):
    """Reports progress."""

    def __call__(self, stage: str, fraction: float | None = None) -> None:
        """Name the present stage and, if it is known, the fraction of the whole call that is done, from 0 to 1."""


def check_n_jobs(n_jobs: int | None, client: Any) -> None:
    """Refuse a number of threads that cannot be honoured."""
    if n_jobs is None:
        return
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or -1 or None for all, not {n_jobs!r}.")
    if client is not None:
        raise ValueError("n_jobs has no effect with a client, whose workers have their own threads. Leave n_jobs out.")


@contextmanager
def running(data: Input, *, n_jobs: int | None, client: Any, progress: bool) -> Iterator[tuple[Cohort, Tick]]:
    """Load the groups, here or on the client's workers. Gives them, and a function to call after each round."""
    with showing(progress) as tick:
        tick("reading cells")
        with loaded(data, n_jobs=n_jobs, client=client) as cohort:
            yield cohort, tick


@contextmanager
def showing(progress: bool) -> Iterator[Tick]:
    """The display of one call, which also says when kernels compile."""
    with closing(Progress(progress)) as display, on_compile(display.compiling):
        yield display.tick


def on_threads(n_jobs: int | None, client: Any) -> AbstractContextManager[None]:
    """Work on the threads that the user allows. Reading needs this too, or BLAS's own would spin far into the fit."""
    count = cores.default() if n_jobs is None else n_jobs if n_jobs > 0 else cores.allotted() + 1 + n_jobs
    return threads.limit(int(count) if client is None else 1)


@contextmanager
def loaded(data: Input, *, n_jobs: int | None, client: Any) -> Iterator[Cohort]:
    """The groups, here on so many threads or on the client's workers."""
    with on_threads(n_jobs, client):
        if client is None:
            yield LocalCohort(Shard(data.load(np.arange(len(data.names)))))
        else:
            from .._parallel.cluster import DaskCohort

            with DaskCohort(client, data) as cohort:
                yield cohort
