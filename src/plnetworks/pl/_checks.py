"""What all plots have in common: the options that mean the same in each, and the Axes that they return."""

import re
from collections.abc import Callable
from functools import wraps
from numbers import Integral
from typing import Any, TypeVar, cast

from .._docs import documented
from ._style import check_legend

F = TypeVar("F", bound=Callable[..., Any])

#: The options that count something, and the least that each may be.
_LEAST = {"n_labels": 0, "n_genes": 2} | dict.fromkeys(["max_edges", "n_groups", "n_lists", "n_modules", "n_sets"], 1)


def plot(function: F) -> F:
    """A public plot. Its `legend`, `fdr` and counts are checked, and `{axes}` documents `ax` and what it returns."""
    if function.__doc__ is not None:
        function.__doc__ = re.sub(r"( *)\{axes\}", r"\1{ax}\n\n\1Returns\n\1-------\n\1The Axes.", function.__doc__)

    @wraps(documented(function))
    def checked(*arguments: Any, **options: Any) -> Any:
        check_legend(options.get("legend", True))
        if not 0 < (fdr := options.get("fdr", 1)) <= 1:
            raise ValueError(f"fdr must be above 0 and at most 1, not {fdr}.")
        for name in options.keys() & _LEAST:
            if options[name] is not (function.__kwdefaults__ or {}).get(name):
                check_count(name, options[name], _LEAST[name])
        return function(*arguments, **options)

    return cast(F, checked)


def check_count(name: str, value: object, least: int) -> None:
    """Refuse what is not a whole number of at least `least`."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
