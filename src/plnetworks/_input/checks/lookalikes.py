"""Labels that look alike."""

from ..labels import on_lookalikes

__all__ = ["on_lookalikes"]
