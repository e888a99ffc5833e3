"""Turn names, labels and options into values that h5ad and zarr give back as they were, and back again."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

# A zarr key is a file name, so it obeys the rules of every file system as well as those of HDF5 and zarr.
_RESERVED = re.compile(r'[\x00-\x1f\x7f%/\\:*?"<>|]|\A\.|\A_(?=_)|[. ]\Z|\Az(?=arr\.json\Z)', re.IGNORECASE)
# Windows takes these for devices, with any extension. Their first letter is escaped.
_DEVICE = re.compile(r"\A(?=(?:CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(?:COM|LPT)[0-9¹²³]) *(?:\.|\Z)).", re.IGNORECASE)
_LONGEST_KEY = 40
_PLAIN_TYPES = {"boolean": bool, "integer": np.int64, "floating": np.float64}


def escaped_keys(names: Iterable[str]) -> list[str]:
    """A distinct, safe key for each name: the name itself wherever that is safe."""
    keys, seen = [], set()
    for position, name in enumerate(names):
        key = _DEVICE.sub(_escape, _RESERVED.sub(_escape, name))
        # macOS and Windows take names that differ only in case for the same file
        folded = unicodedata.normalize("NFD", key).casefold()
        if not key or folded in seen or len(key.encode()) > 4 * _LONGEST_KEY:
            key = f"{key[:_LONGEST_KEY]}%-{position}"
        seen.add(folded)
        keys.append(key)
    return keys


def is_plain_key(name: str) -> bool:
    """Whether a name that the user chose may be a key as it is. A device's name fails only in zarr on Windows."""
    return escaped_keys([plain := _DEVICE.sub("x", name).replace("%", "_")]) == [plain]


def _escape(match: re.Match[str]) -> str:
    return f"%{ord(match[0]):02X}"


def texts(values: Iterable[object]) -> np.ndarray:
    """An array of `str` objects: the one form of text that every anndata release writes without a setting."""
    return np.array([str(value) for value in values], dtype=object)


def table(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A DataFrame whose text columns stay `object`, where pandas 3 would make them nullable."""
    arrays = {name: np.array(values) for name, values in columns.items()}
    return pd.DataFrame({name: pd.Series(values, dtype=values.dtype) for name, values in arrays.items()})


def untable(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy of a stored table, with text in the type that this release of pandas prefers."""
    return pd.DataFrame({name: np.array(values) for name, values in frame.items()})


def pack_labels(values: Iterable[object]) -> np.ndarray:
    """Labels as booleans, integers or floats if all are of that kind, and otherwise as text."""
    labels = list(values)
    kind = _PLAIN_TYPES.get(pd.api.types.infer_dtype(labels, skipna=False))
    if kind is None:
        return texts(labels)
    try:
        return np.array(labels, dtype=kind)
    except OverflowError:
        return np.array(labels, dtype=np.uint64) if min(labels) >= 0 and max(labels) < 2**64 else texts(labels)  # type: ignore[type-var,operator]


def time_kind(values: Iterable[object]) -> str:
    """For labels that are times, which `pack_labels` makes text, what it takes to turn them back. Otherwise ""."""
    labels = list(values)
    kind = pd.api.types.infer_dtype(labels, skipna=False).removesuffix("64")
    if kind == "period":
        return f"period {getattr(labels[0], 'freqstr', '')}"
    if kind == "datetime" and (zone := getattr(labels[0], "tzinfo", None)) is not None:
        return f"datetime {zone}"
    return kind if kind in {"date", "datetime", "timedelta"} else ""


def unpack_labels(labels: np.ndarray, time_kind: str) -> list[Any]:
    """Stored labels as Python values. Times that this system cannot read, as in a zone that it lacks, stay text."""
    kind, _, detail = time_kind.partition(" ")
    read: Any = {
        "date": datetime.date.fromisoformat,
        "datetime": lambda text: pd.Timestamp(text).tz_convert(detail) if detail else pd.Timestamp(text),
        "timedelta": pd.Timedelta,
        "period": lambda text: pd.Period(text.split("/")[0], detail),
    }.get(kind)
    try:
        return labels.tolist() if read is None else [read(text) for text in labels]
    except (KeyError, TypeError, ValueError):
        return labels.tolist()


def in_memory(value: Any) -> Any:
    """An entry of `uns` as `read_h5ad` gives it, where `read_lazy` has left arrays and tables on disk."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if isinstance(value, Mapping):
        return {name: in_memory(part) for name, part in value.items()}
    if hasattr(value, "dask"):
        # Not on the default scheduler, which may be a cluster that cannot see the file.
        value = value.compute(scheduler="synchronous")
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return texts(text.decode() if isinstance(text, bytes) else text for text in value.ravel()).reshape(value.shape)
    return value


def pack_params(params: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of some options that shares no memory with them."""
    return {name: _pack(value) for name, value in params.items()}


def unpack_params(params: Mapping[str, Any]) -> dict[str, Any]:
    """Options with Python scalars and lists of text, whether or not they have been through a file."""
    return {name: _unpack(value) for name, value in params.items()}


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        return str(value)
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, str | PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return pack_params(value)
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series | pd.DataFrame):
        array = np.array(value)
        return array if array.dtype.kind in "biuf" and array.size else texts(array.ravel())
    # The record of an option, such as a random generator, is not worth losing a fit for.
    return repr(value)


def _unpack(value: Any) -> Any:
    if isinstance(value, Mapping):
        return unpack_params(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return value.item()
    if isinstance(value, np.ndarray):
        return value.copy() if value.dtype.kind in "biuf" and value.size else value.tolist()
    return value
