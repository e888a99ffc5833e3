"""A `FittedModel`, to and from the entries of `adata.uns[key]`. docs/format.md describes them.

Formats 1 to 3 have the same layout as 4 with fewer entries, and `unpack` says what stands for those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._model.core.pairs import Pairs
from .._model.core.result import SELECTION, Choice, Network
from .._model.model import Centre, Course, FittedModel, Halves, Wiring
from .values import escaped_keys, pack_params, table, texts, unpack_params, untable

_TRACE = {"pool": np.int64, "stage": object, "round": np.int64, "objective": float, "change": float}
_BY_GROUP = ("elbo", "ebic", "v0", "converged")


def pack(model: FittedModel, names: Sequence[str], n_cells: np.ndarray) -> dict[str, Any]:
    """The entries of a model whose groups have these names and numbers of cells. Its formula's state is in `params`."""
    networks, keys = model.networks, escaped_keys(names)
    entries = _pack_networks(networks, keys, {"name": texts(names), "cells": n_cells, "pool": model.pools})
    entries |= {
        "version": model.version,
        "prior": model.prior,
        "borrows": model.borrows,
        "genes": texts(model.genes),
        "terms": texts(model.terms),
        "coefficients": np.array([network.coefficients for network in networks], dtype=float),
        "size_terms": np.array([own.size_terms for own in networks]) if networks[0].size_terms.size else None,
        "selection": _typed(model.selection, SELECTION),
        "trace": _typed(model.trace, _TRACE),
        "size_slopes": model.size_slopes,
        "mean_log_sizes": model.mean_log_sizes,
        "typical_cells": model.typical_cells,
        "choice": model.choice and pack_params(asdict(model.choice)),
        "wiring": model.wiring and asdict(model.wiring),
        "course": model.course and _pack_course(model.course),
        "centres": {str(pool): asdict(centre) for pool, centre in enumerate(model.centres)} or None,
    }
    return {name: value for name, value in entries.items() if value is not None}


def _pack_networks(networks: Sequence[Network], keys: Sequence[str], columns: dict[str, Any]) -> dict[str, Any]:
    """`columns` are further ones of the table `groups`."""
    precisions = [network.precision.sorted_indices().astype(np.float64, copy=False) for network in networks]
    pairs = [len(Pairs.of(precision)[0]) for precision in precisions]
    for key, network, count in zip(keys, networks, pairs, strict=True):
        if not len(network.z) == len(network.probability) == count:
            raise ValueError(f"Group {key!r} has {count} non-zero pairs, but evidence for {len(network.z)}.")
    own = {name: [getattr(network, name) for network in networks] for name in _BY_GROUP}
    return {
        "groups": table(columns | {"key": texts(keys), "pairs": pairs} | own),
        "precision": dict(zip(keys, precisions, strict=True)),
        # One array for all groups, because a file pays for each array, and a cohort has thousands of groups.
        "z": np.concatenate([network.z for network in networks], dtype=float),
        "probability": np.concatenate([network.probability for network in networks], dtype=float),
        "isolated": np.array([network.isolated for network in networks], dtype=bool),
    }


def _pack_course(course: Course) -> dict[str, Any]:
    keys = [str(piece) for piece in range(len(course.groups))]
    pieces = _pack_networks(
        course.networks, keys, {"group": course.groups, "knot": course.knots, "cells": course.cells}
    )
    return pieces | {"reach": course.reach, "wiring": asdict(course.wiring)}


def _networks(entries: Mapping[str, Any], fit: Mapping[str, Any], of: Sequence[int]) -> list[Network]:
    """Each has the means of its group `of` the whole `fit`."""
    groups = untable(entries["groups"])
    z, probability = (
        np.split(entries[name], np.cumsum(groups["pairs"].to_numpy())[:-1]) for name in ("z", "probability")
    )
    return [
        Network(
            precision=sparse.csr_matrix(entries["precision"][row["key"]]),
            coefficients=fit["coefficients"][of[k]],
            size_terms=fit["size_terms"][of[k]] if "size_terms" in fit else np.empty((0, 1)),
            isolated=entries["isolated"][k],
            z=z[k],
            probability=probability[k],
            **{name: row[name] for name in _BY_GROUP},
        )
        for k, row in enumerate(groups.to_dict("records"))
    ]


def _course(entries: Mapping[str, Any], fit: Mapping[str, Any]) -> Course:
    groups, knots, cells = (untable(entries["groups"])[name].to_numpy() for name in ("group", "knot", "cells"))
    networks = _networks(entries, fit, groups.tolist())
    return Course(groups, knots, cells, entries["reach"], networks, Wiring(**entries["wiring"]))


def unpack(entries: Mapping[str, Any]) -> FittedModel:
    """The model. It shares the large arrays with the entries."""
    groups, centres = untable(entries["groups"]), entries.get("centres", {})
    return FittedModel(
        prior=str(entries["prior"]),
        networks=_networks(entries, entries, range(len(groups))),
        pools=groups["pool"].to_numpy(np.int64),
        selection=untable(entries["selection"]),
        trace=untable(entries["trace"]),
        choice=Choice(**unpack_params(entries["choice"])) if "choice" in entries else None,
        size_slopes=entries.get("size_slopes"),
        mean_log_sizes=entries.get("mean_log_sizes"),
        typical_cells=entries.get("typical_cells"),
        centres=[_centre(centres[str(pool)], pool) for pool in range(len(centres))],
        wiring=Wiring(**entries["wiring"]) if "wiring" in entries else None,
        course=_course(entries["course"], entries) if "course" in entries else None,
        borrows=bool(entries.get("borrows", entries["prior"] != "separate")),
        genes=tuple(entries["genes"].tolist()),
        terms=tuple(entries["terms"].tolist()),
        formula_state=unpack_params(entries["params"]).get("formula_state"),
        version=str(entries["version"]) if "version" in entries else None,
    )


def _centre(entries: Mapping[str, Any], position: int) -> Centre:
    values: dict[str, Any] = {"pool": position} | {
        field.name: entries[field.name] for field in fields(Centre) if field.name in entries
    }
    values["precision"], values["share"] = sparse.csr_matrix(values["precision"]), float(values["share"])
    values["halves"] = Halves(**values["halves"])
    return Centre(**values)


def _typed(frame: pd.DataFrame, types: Mapping[str, Any]) -> pd.DataFrame:
    # Arrays of fixed types, so that a table with no rows can be written too.
    columns: dict[str, Any] = {name: frame[name] if len(frame) else [] for name in types}
    return table(
        {
            name: texts(values) if types[name] is object else np.array(values, types[name])
            for name, values in columns.items()
        }
    )
