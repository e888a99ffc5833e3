"""Log lines, which follow `scanpy.settings.verbosity`, and warnings."""

import inspect
import warnings
from pathlib import Path

from scanpy import logging

_PACKAGE = str(Path(__file__).parent)


def info(message: str) -> None:
    """Log a line that shows from verbosity 2 ("info") on."""
    logging.info(message)


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
