"""Show how far a call has come: a bar in a notebook or a terminal, and lines in scanpy's log elsewhere."""

import sys
import time
import warnings
from typing import Any

from .. import _log
from .._kernels.runtime.compiling import compile_seconds

_COMPILING = "plnetworks is compiling its kernels. This takes some seconds, and they are cached for next time."
#: Below this fraction, too little has been done to tell the time left.
_TOO_EARLY = 0.02


class Progress:
    """The display for one call, which must be closed."""

    def __init__(self, wanted: bool) -> None:
        self._wanted = wanted and not _log.is_silent()
        self._stage, self._fraction, self._told = "", 0.0, False
        self._began = _clock()
        self._bar = _new_bar() if self._wanted and _is_watched() else None

    def tick(self, stage: str, fraction: float | None = None) -> None:
        """Name the present stage and, if it is known, the fraction of the whole call that is done, from 0 to 1."""
        if fraction is not None and fraction > self._fraction:
            self._fraction = min(fraction, 1.0)
        changed, self._stage = stage != self._stage, stage
        if self._bar is not None:
            self._bar.set_description_str(stage, refresh=False)
            self._bar.set_postfix_str(self._time_left(), refresh=False)
            self._bar.n = self._fraction
            if not self._bar.update(0) and changed:  # `update` draws at most ten times a second
                self._bar.refresh()
        elif changed and self._wanted:
            _log.info(", ".join(filter(None, [f"    {stage}: {self._fraction:.0%} done", self._time_left()])))

    def compiling(self) -> None:
        """Say, once, why the call is slow."""
        if self._told:
            return
        self._told = True
        if self._bar is not None:
            self._bar.write(_COMPILING, file=sys.stderr)
        elif self._wanted:
            print(_COMPILING, file=sys.stderr)
        else:
            _log.info(_COMPILING)

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()

    def _time_left(self) -> str:
        if self._fraction < _TOO_EARLY:
            return ""
        seconds = round((_clock() - self._began) * (1 - self._fraction) / self._fraction)
        return f"about {seconds // 60}:{seconds % 60:02} left"


def _clock() -> float:
    """Seconds without those spent compiling, which say nothing about the time left."""
    return time.monotonic() - compile_seconds()


def _is_watched() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _new_bar() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # without ipywidgets, the bar is drawn as text
        from tqdm.auto import tqdm
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    return tqdm(total=1.0, bar_format=layout, miniters=0, leave=False)
