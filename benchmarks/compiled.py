"""The compiled kernels: the wait for them, and their generated code. Imports are late here, since they are timed."""

import re
import tempfile
import time
import timeit
from typing import TYPE_CHECKING, Any

from process import Unavailable, fresh

if TYPE_CHECKING:
    from common import Settings


def first_call() -> dict[str, float]:
    """Runs in its own process."""
    import numpy as np
    import scanpy  # noqa: F401

    marks = [time.perf_counter()]
    import plnetworks as pl

    marks.append(time.perf_counter())
    for prior in ("consensus", "consensus", "joint", "joint"):
        adata = pl.datasets.simulate(n_groups=3, n_cells=1500, n_genes=30)  # enough cells to start the threads
        pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior=prior, progress=False)
        marks.append(time.perf_counter())
    imported, first, second, joint, again = np.diff(marks).tolist()
    return {"Import, s": imported, "Wait, s": first - second, "Further wait for the joint prior, s": joint - again}


def startup(settings: "Settings") -> None:
    from common import print_table

    env = {"NUMBA_CACHE_DIR": str(settings.scratch / "kernels")}
    rows = [{"Kernel cache": cache} | fresh("compiled.first_call", env=env) for cache in ("empty", "filled")]
    print_table("A new process, with scanpy imported", rows)
    print("\nA wait is the time of the first fit to a small data set, less that of the second.")


def elementwise() -> dict[str, Any]:
    """Compile the E-step's elementwise pass, with the types that a fit uses. Runs in its own process."""
    import numpy as np

    from plnetworks._kernels.estep.admm import newton_pass

    size = 512
    counts = np.random.default_rng(0).poisson(3, size).astype(np.float32)
    arrays = counts, *(np.full(size, value, np.float32) for value in (0, 1, 1, 0, 0.2, 0, 0))
    newton_pass(*arrays, 1.0, 1.0)
    seconds = min(timeit.repeat(lambda: newton_pass(*arrays, 1.0, 1.0), number=1000, repeat=20)) / 1000
    code = newton_pass.inspect_llvm(newton_pass.signatures[0])
    widths = [int(n) for n in re.findall(r"= f(?:add|sub|mul|div) [^<\n]*<(\d+) x float>", code)]
    return {
        "Vector operations": len(widths),
        "Floats in each": max(widths, default=1),
        "Calls to exp": len(re.findall(r"call [^@\n]*@\"?(?:llvm\.exp|exp\b|\S*_exp)", code)),
        "ns an entry": seconds / size * 1e9,
    }


def vectorised(settings: "Settings") -> None:
    from common import print_table

    rows = []
    for name, switch in (("as shipped", "1"), ("with LLVM's loop vectoriser off", "0")):
        # Code from the cache cannot be inspected.
        env = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=settings.scratch), "NUMBA_LOOP_VECTORIZE": switch}
        rows.append({"Compiled": name} | fresh("compiled.elementwise", env=env))
    print_table("The elementwise pass of the E-step", rows)
    if rows[0]["Vector operations"] == 0 or rows[0]["Calls to exp"]:
        raise Unavailable("the elementwise pass is not vectorised")
