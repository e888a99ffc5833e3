"""Watch numba compile our kernels, through its event API."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event  # documented, as the Event API


class _Watcher(event.Listener):
    """Numba compiles one function at a time, under a lock, and its callees within it."""

    def __init__(self) -> None:
        self.callbacks: list[Callable[[], None]] = []
        self.seconds = 0.0
        self._depth, self._began = 0, 0.0

    def on_start(self, started: event.Event) -> None:
        if self._depth:
            self._depth += 1
        elif str(started.data["dispatcher"].py_func.__module__).partition(".")[0] == __name__.partition(".")[0]:
            for callback in list(self.callbacks):
                callback()
            self._depth, self._began = 1, time.monotonic()

    def on_end(self, ended: event.Event) -> None:
        if self._depth == 1:
            self.seconds += time.monotonic() - self._began
        self._depth = max(self._depth - 1, 0)


_watcher = _Watcher()
event.register("numba:compile", _watcher)


def compile_seconds() -> float:
    """The time that this process has spent compiling our kernels."""
    return _watcher.seconds


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back whenever one of our kernels is not in the cache and starts to compile."""
    _watcher.callbacks.append(callback)
    try:
        yield
    finally:
        _watcher.callbacks.remove(callback)
