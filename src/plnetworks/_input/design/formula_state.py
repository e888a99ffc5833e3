"""What a formula learns from the cells that it first meets: knots, centres, scales and levels.

It is kept as JSON, which any file format holds and which is never run. With it, any cell gets the row of the design
that it had, or would have had, in the fit.
"""

import json
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

#: A key that no column in a formula can have, since awkward names have stand-ins.
_ARRAY = "an array"


def state_of(spec: Any) -> str:
    """The state of a formulaic `ModelSpec` that has been through some data."""
    levels = {factor: state["categories"] for factor, (_, state) in spec.encoder_state.items() if "categories" in state}
    state = {"transforms": spec.transform_state, "levels": levels}
    return json.dumps(state, sort_keys=True, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return {_ARRAY: np.asarray(value).tolist()} if isinstance(value, np.ndarray | pd.Series) else None


def _restored(entries: dict[str, Any]) -> Any:
    if _ARRAY in entries:
        return np.array(entries[_ARRAY])
    # JSON makes text of the degrees by which `poly` keeps its coefficients.
    return {int(key) if key.isdigit() else key: value for key, value in entries.items()}


def spec_options(state: str | None) -> dict[str, Any]:
    """The arguments that give a `ModelSpec` a state."""
    from formulaic.parser.types import Factor

    if state is None:
        return {}
    parts = json.loads(state, object_hook=_restored)
    levels = {factor: (Factor.Kind.CATEGORICAL, {"categories": found}) for factor, found in parts["levels"].items()}
    return {"transform_state": parts["transforms"], "encoder_state": levels}


def functions(flags: Collection[str], *, learned: bool) -> dict[str, Any]:
    """What takes the place of formulaic's functions of the same names. `flags` are the columns that were booleans."""
    from formulaic.transforms import TRANSFORMS

    def factor(data: Any, *args: Any, levels: Any = None, **options: Any) -> Any:
        if getattr(data, "name", None) in flags and data.isin([0, 1]).all():
            data = data.astype(bool)
        if levels is not None and getattr(data, "dtype", None) == np.dtype(bool):  # pandas tells 1 from True
            levels = [{0: False, 1: True, "False": False, "True": True}.get(level, level) for level in levels]
        elif levels is not None and getattr(data, "dtype", None) == np.dtype(float):
            levels = [int(level) if isinstance(level, bool) else level for level in levels]
        return TRANSFORMS["C"](data, *args, levels=levels, **options)

    # formulaic's exp10 is the tenth power.
    own = {"C": factor, "exp10": partial(np.power, 10.0), "np": _Numpy()}
    # A new cell may lie beyond the outer knots. It then counts as lying on them.
    return own | ({"bs": _stateful(partial(TRANSFORMS["bs"], extrapolation="clip"))} if learned else {})


class _Numpy:
    """NumPy, with summaries that keep their first value, as in `I(age - np.mean(age))`."""

    def __getattr__(self, name: str) -> Any:
        function = getattr(np, name)
        if name not in {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile"}:
            return function

        def summary(
            *args: Any, _state: Any = None, _context: Any = 0, _metadata: Any = 0, _spec: Any = 0, **options: Any
        ) -> Any:
            value = function(*args, **options)
            return value if _state is None or np.ndim(value) else _state.setdefault("value", value)

        return _stateful(summary)


def _stateful(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have formulaic pass `_state` to a function."""
    vars(function).update(__is_stateful_transform__=True, get_required_variables=lambda *_, **__: ())
    return function
