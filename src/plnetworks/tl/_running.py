"""What every tool that fits does around the fit: threads, the place where groups live, and progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .. import _log
from .._input.input import Input
from .._kernels.runtime import threads
from .._kernels.runtime.jit import on_compile
from .._model.cohort import Cohort, LocalCohort, Shard

_COMPILING = "plnetworks is compiling its kernels. This takes about half a minute, and they are cached for next time."


def check_n_jobs(n_jobs: int | None, client: Any) -> None:
    """Refuse a number of threads that cannot be honoured."""
    if n_jobs is None:
        return
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or -1 or None for all, not {n_jobs!r}.")
    if client is not None:
        raise ValueError("n_jobs has no effect with a client, whose workers have their own threads. Leave n_jobs out.")


@contextmanager
def running(
    data: Input, *, n_jobs: int | None, client: Any, progress: bool
) -> Iterator[tuple[Cohort, Callable[[str], None]]]:
    """Load the groups, here or on the client's workers. Gives them, and a function to call after each round."""
    count = threads.default() if n_jobs is None else n_jobs if n_jobs > 0 else threads.available() + 1 + n_jobs
    with ExitStack() as stack:
        bar = stack.enter_context(tqdm(desc="reading cells", unit=" rounds", disable=not progress, leave=False))

        def tick(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        def compiling() -> None:
            if progress:
                tqdm.write(_COMPILING, file=sys.stderr)
            else:
                _log.info(_COMPILING)

        stack.enter_context(on_compile(compiling))
        stack.enter_context(threads.limit(int(count) if client is None else 1))
        if client is None:
            yield LocalCohort(Shard(data.load(np.arange(len(data.names))))), tick
        else:
            from .._cluster import DaskCohort

            yield stack.enter_context(DaskCohort(client, data)), tick
