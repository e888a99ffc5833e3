"""The format of `adata.uns[key]`. Only this package knows the layout, which all versions so far have in common."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _log
from .._model import tuning
from .._model.core.pairs import Pairs
from .._model.model import FittedModel, Wiring
from .._names import UnknownNameError, listed, not_anndata, unknown
from . import fitted_model
from .derived import drop_derived
from .values import (
    in_memory,
    is_plain_key,
    pack_labels,
    pack_params,
    texts,
    time_kind,
    unpack_labels,
    unpack_params,
    untable,
)

if TYPE_CHECKING:
    from .._input.input import Input

FORMAT_VERSION = 4
KEY = "simultaneous_networks"


def check_key(key: object) -> None:
    """Refuse a `key_added` that would not come back from a file."""
    if not isinstance(key, str):
        raise TypeError(f"key_added must be text, not {type(key).__name__}.")
    if not is_plain_key(key):
        raise ValueError(
            f"key_added={key!r} cannot be saved safely in h5ad and zarr files. "
            "Choose a short name of letters, digits and underscores."
        )


def assign(adata: AnnData, key: str, result: dict[str, Any]) -> None:
    """Put a fresh dict in `adata.uns[key]`, in one step, leaving the parent of a view as it was."""
    if adata.is_view and adata.isbacked:
        # anndata makes a view that is written to an AnnData of its own, by a copy that it refuses for a backed one.
        _log.info("    loading the view of backed data into memory, so that it can take the result")
        AnnData.__init__(adata, adata.to_memory())
    if adata.is_view:
        adata.uns = {**adata.uns, key: result}
    else:
        adata.uns[key] = result


def write_fit(
    adata: AnnData, key: str, *, fit: FittedModel, data: "Input", params: dict[str, Any], notes: list[str]
) -> None:
    """Store a fit in place of all that `key` held. `params` is recorded together with `data.params`.

    What was learned of the cells goes to `obs`, in columns whose names start with the key.
    """
    check_key(key)
    earlier: list[str] = next((fit.params.get("learned", []) for fit in fits_in(adata) if fit.key == key), [])
    # AnnData.rename_categories compares params["groupby"] with one name, and fails on an array of several.
    params = data.params | params | {"groupby": [" | ".join(map(str, data.labels.columns))], "obs_prefix": f"{key}_"}
    model = replace(fit, genes=tuple(data.genes), terms=tuple(data.terms))
    result = fitted_model.pack(model, data.names, data.n_cells) | {
        "format_version": FORMAT_VERSION,
        "params": pack_params(params),
        "notes": texts(notes),
        "groupby": texts(data.labels.columns),
        "labels": {str(i): pack_labels(data.labels.iloc[:, i]) for i in range(data.labels.shape[1])},
        "pools": pack_labels(data.pool_names if fit.borrows else data.names),
        "fingerprint": np.array(data.fingerprint),
    }
    if any(kinds := [time_kind(column) for _, column in data.labels.items()]):
        result["label_kinds"] = texts(kinds)
    drop_derived(adata, key)
    assign(adata, key, result)
    if stale := {f"{key}_{name}" for name in earlier if name not in data.learned}:
        adata.obs = adata.obs[[column for column in adata.obs.columns if column not in stale]]
    for name, values in data.learned.items():
        adata.obs[f"{key}_{name}"] = values


def _identity(label: Any) -> tuple[Any, ...]:
    """A dict key under which True and 1 differ."""
    if isinstance(label, tuple):
        return tuple(map(_identity, label))
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = pd.Index([label])[0]
    # Labels of other kinds, such as dates and intervals, are stored as text.
    return isinstance(label, bool | np.bool_), label if isinstance(label, Real | np.bool_) else str(label)


class Stored:
    """A stored fit, read the same way before and after a trip through a file. Groups go by position here."""

    def __init__(self, adata: AnnData, key: str) -> None:
        if not isinstance(adata, AnnData):
            raise not_anndata(adata, "Expected the AnnData that holds the fit")
        if key not in adata.uns:
            others = [name for name, value in adata.uns.items() if _is_fit(value)]
            way_out = f"Pass key= one of {listed(others)}, or run" if others else "Run"
            raise UnknownNameError(
                f"There are no networks in adata.uns[{key!r}]. {way_out} tl.simultaneous_networks first."
            )
        self.key, self.entries = key, adata.uns[key]
        version = self.entries.get("format_version") if isinstance(self.entries, Mapping) else None
        if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
            raise ValueError(
                f"adata.uns[{key!r}] is in format version {version}, and this release of plnetworks reads up to "
                f"version {FORMAT_VERSION}. Upgrade plnetworks."
            )
        if not _is_fit(self.entries):
            raise ValueError(
                f"adata.uns[{key!r}] is not a result of tl.simultaneous_networks. Pass the key_added of the fit as key."
            )
        if not isinstance(self.entries["isolated"], np.ndarray):
            # In place, so that a fit opened by `read_lazy` is read from disk once, and can be saved again.
            self.entries.update(in_memory(self.entries))
        #: One row a group: name, cells, pool, pairs, elbo, ebic, v0, converged.
        self.groups = untable(self.entries["groups"])
        self.names: list[str] = self.groups["name"].tolist()
        self.genes = pd.Index(self.entries["genes"].tolist())
        self.terms = pd.Index(self.entries["terms"].tolist())
        #: The prior that was used, never "auto".
        self.prior = str(self.entries["prior"])
        #: The value that `move_to` was given.
        self.value: float | None = None

    @property
    def params(self) -> dict[str, Any]:
        """The options of the fit."""
        return unpack_params(self.entries["params"]) | {"groupby": self.entries["groupby"].tolist()}

    @property
    def fingerprint(self) -> np.ndarray:
        """A digest of each group's data."""
        return np.array(self.entries["fingerprint"])

    @property
    def isolated(self) -> np.ndarray:
        """Groups x genes: true where a gene was all zero or constant."""
        return np.array([network.isolated for network in self.model.networks])

    @cached_property
    def model(self) -> FittedModel:
        """What the fit has learned. It shares memory with the AnnData, and nothing may write to it."""
        return fitted_model.unpack(self.entries)

    def move_to(self, value: Any) -> np.ndarray:
        """Let `model` be that at a value of the number that the fit is along. Gives the groups that reach it."""
        name, (low, high), course = self.params["along"], self.params["along_range"], self.model.course
        assert course is not None
        slack = tuning.NEGLIGIBLE * (high - low)  # so that 0 and 1 serve for values from 0.001 to 0.999
        if isinstance(value, bool) or not isinstance(value, Real) or not low - slack <= float(value) <= high + slack:
            raise ValueError(
                f"where needs one number from {low:.4g} to {high:.4g} for {name!r}, as fitted, not {value!r}."
            )
        self.value = float(value)
        self.model = self.model.at(scaled := (self.value - low) / (high - low))
        return course.covers(scaled)

    @property
    def size_slopes(self) -> np.ndarray:
        """Each gene's slope on the log size, about its group's mean. Zeros for a fit that has none."""
        return np.array(self.model.slopes)

    def wiring(self, wanted_by: str) -> Wiring:
        """How the groups depart from their centres, or an error for a fit that has no centres."""
        if self.model.wiring is None:
            again = 'Fit the networks again, with prior="consensus".'
            if self.model.version is None:
                raise ValueError(
                    f"This fit is from release 0.1 or 0.2, which did not keep what {wanted_by} needs. {again}"
                )
            why = "" if self.model.choice is None else f", since {self.model.choice.reason}"
            raise ValueError(
                f"{wanted_by} needs one network around which the groups lie, and this fit has the {self.prior} "
                f"prior{why}. {again}"
            )
        return self.model.wiring

    @cached_property
    def labels(self) -> pd.DataFrame:
        """Each group's values of the `groupby` columns."""
        columns = self.entries["groupby"].tolist()
        kinds = self.entries.get("label_kinds", [""] * len(columns))
        values = {i: unpack_labels(self.entries["labels"][str(i)], kind) for i, kind in enumerate(kinds)}
        return pd.DataFrame(values).set_axis(columns, axis=1)

    @cached_property
    def shown(self) -> pd.Index:
        """What readers call each group: its label, or with several `groupby` columns its name."""
        return pd.Index(self.labels.iloc[:, 0] if self.labels.shape[1] == 1 else self.names).rename("group")

    @cached_property
    def pools(self) -> pd.Index:
        """What readers call each pool."""
        return pd.Index(self.entries["pools"].tolist()) if self.model.borrows else self.shown

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        rows = list(self.labels.itertuples(index=False, name=None))
        forms: list[Sequence[Any]] = [rows, self.shown.tolist()]
        return {_identity(label): k for labels in forms for k, label in enumerate(labels)}

    def position(self, group: Any) -> int:
        """The position of one group, given its label, its tuple of labels or its name."""
        if is_several(group):
            raise TypeError(
                "Pass one group here: its label, or a tuple of labels if there were several groupby columns."
            )
        if isinstance(group, str) and group in self.names:
            return self.names.index(group)
        if isinstance(group, str | datetime.date) and isinstance(self.shown, pd.DatetimeIndex):
            with suppress(TypeError, ValueError):  # a day, as pandas prints it
                group = self.shown[self.shown.tz_localize(None).tolist().index(pd.Timestamp(group))]
        if _identity(group) not in self._positions:
            columns = self.labels.columns
            advice = f"A group is also known by its tuple of {listed(columns)}." if len(columns) > 1 else ""
            advice = f"Groups keep the labels that they had at the fit. {advice}"
            raise unknown("group", group, self.names, where=f"adata.uns[{self.key!r}]", advice=advice)
        return self._positions[_identity(group)]

    def positions(self, group: Any) -> list[int]:
        """The positions of one group, of a list of groups, or for `None` of all."""
        if group is None:
            return list(range(len(self.names)))
        return [self.position(one) for one in (group if is_several(group) else [group])]

    def with_labels(self, frame: pd.DataFrame, positions: np.ndarray) -> pd.DataFrame:
        """A table with the `groupby` columns appended, if there are several. `positions` gives each row's group."""
        if self.labels.shape[1] > 1:
            for i, name in enumerate(self.labels.columns):
                while name in frame.columns or name == frame.index.name:
                    name += "_obs"
                frame[name] = self.labels.iloc[:, i].array.take(positions)
        return frame

    def precision(self, k: int) -> sparse.csr_matrix:
        """A copy of a group's precision matrix."""
        return self.model.networks[k].precision.sorted_indices()

    def coefficients(self, k: int) -> np.ndarray:
        """A copy of a group's genes x terms coefficients."""
        return np.array(self.entries["coefficients"][k])

    def edges(self, positions: Iterable[int], min_probability: float) -> pd.DataFrame:
        """Some groups' edges, with group, source and target as positions, and source < target."""
        if not 0 <= min_probability <= 1:
            raise ValueError(f"min_probability must be between 0 and 1, not {min_probability}.")
        columns = ("group", "source", "target", "partial_correlation", "z", "probability")
        parts: list[tuple[np.ndarray, ...]] = [(np.empty(0, np.int64),) * 3 + (np.empty(0),) * 3]
        for k in positions:
            network = self.model.networks[k]
            (pairs, values), root = Pairs.of(network.precision), np.sqrt(network.precision.diagonal())
            (i, j), z, probability = pairs.ends, network.z, network.probability
            keep = probability >= min_probability if min_probability > 0 else slice(None)
            group = (np.full(len(i), k), i, j, -values / (root[i] * root[j]), z, probability)
            parts.append(tuple(column[keep] for column in group))
        return pd.DataFrame(dict(zip(columns, map(np.concatenate, zip(*parts, strict=True)), strict=True)))

    def with_gene_names(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table with the positions in `source` and `target` turned into names."""
        return frame.assign(**{end: self.genes.take(frame[end].to_numpy()) for end in ("source", "target")})

    def selection(self) -> pd.DataFrame:
        """One row for each pool and v0."""
        return self._by_pool("selection")

    def trace(self) -> pd.DataFrame:
        """One row for each pool and round."""
        return self._by_pool("trace")

    def _by_pool(self, entry: str) -> pd.DataFrame:
        frame = untable(self.entries[entry])
        return frame.assign(pool=self.pools.take(frame["pool"].to_numpy()))


def fits_in(adata: AnnData) -> list[Stored]:
    """Every fit in `adata.uns` that this release can read."""
    fits = {key: value for key, value in adata.uns.items() if _is_fit(value)}
    return [Stored(adata, key) for key, value in fits.items() if value["format_version"] <= FORMAT_VERSION]


def is_several(group: Any) -> bool:
    """Whether an argument lists groups. A tuple is one group of several `groupby` columns."""
    return pd.api.types.is_list_like(group) and not isinstance(group, tuple)


def _is_fit(value: object) -> bool:
    return isinstance(value, Mapping) and all(name in value for name in ("format_version", "precision", "groups"))
