"""Hold BLAS to one thread while ours run, so that the two do not fight."""

import ctypes
import os
import re
import threading
from contextlib import ContextDecorator
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 - loads SciPy's BLAS before the libraries are listed
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock from a thread that it lacks
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class Hold(ContextDecorator):
    """One thread's limits on the BLAS libraries. The same thread must release them, as threadpoolctl requires.

    A limit is for the whole process in some libraries, and for one thread in others. So each thread limits those that
    it finds unlimited, and looks again before each piece of work, in case the fit that held them has ended.
    """

    def __init__(self) -> None:
        self._limits: dict[str, Any] = {}

    def __enter__(self) -> "Hold":
        self.renew()
        return self

    def renew(self) -> None:
        """Limit every library that would use several threads if this thread called it."""
        for library in _libraries().lib_controllers:
            with _lock:
                if library.filepath not in self._limits and library.num_threads != 1:
                    self._limits[library.filepath] = _libraries().select(filepath=library.filepath).limit(limits=1)
                    self._limits[library.filepath].__enter__()

    def __exit__(self, *error: object) -> None:
        while self._limits:
            with _lock:
                self._limits.popitem()[1].__exit__(None, None, None)


@cache
def limit_is_shared() -> bool:
    """Whether one thread's limit is known to hold for all. It does not in MKL, or in an OpenBLAS built on OpenMP."""
    return all(
        pool["internal_api"] == "openblas" and pool["threading_layer"] != "openmp" for pool in _libraries().info()
    )


@cache
def most_callers() -> float:
    """How many threads may be in BLAS at once. OpenBLAS has buffers for a fixed number, and may crash beyond it."""
    libraries = _libraries().select(internal_api="openblas").lib_controllers
    return min((_built_for(library.dynlib) for library in libraries), default=float("inf"))


def _built_for(library: Any, unknown: int = 64) -> int:
    """The threads that an OpenBLAS was built for. One that does not say is taken to be like that in SciPy's wheels."""
    for name in (f"{start}openblas_get_config{end}" for start in ("", "scipy_") for end in ("", "64_", "_64")):
        if hasattr(library, name):
            configuration = ctypes.CFUNCTYPE(ctypes.c_char_p)((name, library))()
            if found := re.search(rb"MAX_THREADS=(\d+)", configuration):
                return int(found[1])
    return unknown
