"""Log lines, which follow `scanpy.settings.verbosity`, and warnings."""

import inspect
import warnings
from pathlib import Path

from scanpy import logging, settings

_PACKAGE = str(Path(__file__).parent)


def is_silent() -> bool:
    """Whether the verbosity is 0, which asks for errors alone."""
    return settings.verbosity == 0


def info(message: str) -> None:
    """Log a line that shows from verbosity 2 ("info") on."""
    logging.info(message)


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
