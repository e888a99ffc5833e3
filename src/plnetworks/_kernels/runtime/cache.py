"""Keep compiled code on disk under a name that depends on all the kernels' source.

Numba checks only the file that defines a kernel, not those of the functions and NamedTuples that it uses, and pip
leaves numba's files behind in an upgrade. Numba also unpickles an index before it checks it, which fails once a class
has been renamed. So the key goes into the files' names, which numba takes from the function's `__qualname__`.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        with suppress(FileNotFoundError):  # an editor's lock is a dangling link
            digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()[:12]


KEY = _digest(Path(__file__).parents[1])


def cached(jit: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Wrap a function by `jit(function, cache=...)`, with a cache wherever one of numba's folders can be written."""
    function.__qualname__ += f"_{KEY}"
    try:
        compiled = jit(function, cache=True)
    except RuntimeError:
        return jit(function, cache=False)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        _remove_stale(Path(compiled.stats.cache_path), Path(function.__code__.co_filename).stem)
    return compiled


def _remove_stale(folder: Path, module: str) -> None:
    for path in folder.glob(f"{module}.*.nb[ic]"):
        if KEY not in path.name:
            with suppress(OSError):
                path.unlink()
