"""What `tl.power` and `datasets.simulate_from` ask of a pilot, and of their options."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._input import memory
from .._input.gene_sets import GeneSet
from .._input.input import Input
from .._model.analysis.covariance import some_correlations
from .._model.planning.drawing import Template
from .._model.tuning import SIMULATED
from .._names import listed
from .._store.fit import Stored


def numbers(name: str, given: Any, least: int | None = None) -> list[Any]:
    """One number or several, as a list: whole ones from `least`, or without that any positive ones."""
    values = list(given) if np.ndim(given) else [given]
    if not values:
        raise ValueError(f"{name} is empty. Give a number, or several.")
    for value in values:
        typed = isinstance(value, Real if least is None else Integral) and not isinstance(value, bool)
        if not (typed and 0 < value < np.inf and value >= (least or 0)):
            wanted = "a positive number" if least is None else f"a whole number of at least {least}"
            raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return [float(value) if least is None else int(value) for value in values]


def check_room(needs: float, job: str, way_out: str) -> None:
    """Refuse a job that needs more bytes than there are."""
    if needs > (room := memory.room()):
        raise MemoryError(f"{job} need about {needs / 1e9:,.1f} GB, but there are {room / 1e9:,.1f} GB. {way_out}")


def check_donors(stored: Stored, groups: np.ndarray) -> None:
    """Refuse groups whose differences are not those between donors."""
    if len(groups) < 2:
        raise ValueError(
            f"The pilot has one group, {stored.names[groups[0]]!r}, which cannot show how donors differ. "
            "Fit two or more, with groupby= the column of donors."
        )
    labels, pools = stored.labels.iloc[groups], stored.model.pools[groups]
    if (labels.nunique() < len(groups)).all() or (stored.model.borrows and np.ptp(pools) > 0):
        columns = dict.fromkeys([*labels.columns, *filter(None, [stored.params.get("share_within")])])
        raise ValueError(
            f"The pilot's groups differ in {listed(columns)}, and so by more than donors do. "
            'Choose one group of each donor, all of one kind, as in where={"cell_type": "B cells"}.'
        )


def check_change(stored: Stored, groups: np.ndarray, sets: Mapping[str, GeneSet], change: float, measure: str) -> None:
    """Refuse a change that some set cannot have."""
    if isinstance(change, bool) or not (isinstance(change, Real) and -1 <= change < np.inf):
        raise ValueError(f"change is a share of -1 or more: -0.3 takes 30% away, and -1 all. It is not {change!r}.")
    if measure == "activity" and change == -1:
        raise ValueError("A level of 0 has no log fold change. Pass a change above -1, such as -0.9.")
    if measure == "activity" or change <= 0:
        return
    some, most = groups[:: -(-len(groups) // SIMULATED[0])], {}
    for name, own in sets.items():
        mean = np.mean([some_correlations(stored.model.networks[k].precision, own.genes) for k in some], axis=0)
        most[name] = 1 / max(1 - np.linalg.eigvalsh(mean)[0], 1e-12) - 1
    if beyond := [name for name in most if change >= most[name]]:
        raise ValueError(
            f"No correlation matrix has the correlations of {listed(beyond)} times {1 + change:g}: it would not be "
            f"positive definite. Pass a change of at most {np.floor(100 * min(most.values())) / 100:g}, or other genes."
        )


def templates(stored: Stored, groups: np.ndarray, data: Input) -> list[Template]:
    """The sizes and covariates in `data`, whose groups have these positions in the fit."""
    every = np.arange(len(groups))
    cells = data.load(every) if "log_offsets" in data.load.panels else data.load.outline(every)[0]
    parts = zip(groups, cells.slices, strict=True)
    return [Template(stored.model, k, cells.design[own], cells.log_offsets[own]) for k, own in parts]
