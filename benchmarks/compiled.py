"""The code that is generated for the E-step."""

import re
import tempfile
import timeit
from typing import Any

import numpy as np
from common import Settings, print_table
from process import Unavailable, fresh

from plnetworks._kernels.estep.admm import Block, newton_pass
from plnetworks._kernels.runtime.jit import compiled


def elementwise() -> dict[str, Any]:
    """Compile the E-step's elementwise pass, with the types that a fit uses. Runs in its own process."""
    size, work = 512, compiled(newton_pass)
    counts = np.random.default_rng(0).poisson(3, (1, size)).astype(np.float32)
    residual, variance, dual, mean, solved = (np.full_like(counts, value) for value in (0, 0.2, 0, 0, 0))
    block = Block(counts, residual, variance, dual, mean, np.ones_like(counts), *np.ones((2, size), np.float32))
    work(block, solved, 1.0, 1.0)
    seconds = min(timeit.repeat(lambda: work(block, solved, 1.0, 1.0), number=1000, repeat=20)) / 1000
    code = work.inspect_llvm(work.signatures[0])
    widths = [int(n) for n in re.findall(r"= f(?:add|sub|mul|div) [^<\n]*<(\d+) x float>", code)]
    return {
        "Vector operations": len(widths),
        "Floats in each": max(widths, default=1),
        "Calls to exp": len(re.findall(r"call [^@\n]*@\"?(?:llvm\.exp|exp\b|\S*_exp)", code)),
        "ns an entry": seconds / size * 1e9,
    }


def vectorised(settings: Settings) -> None:
    rows = []
    for name, switch in (("as shipped", "1"), ("with LLVM's loop vectoriser off", "0")):
        # Code from the cache cannot be inspected.
        env = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=settings.scratch), "NUMBA_LOOP_VECTORIZE": switch}
        rows.append({"Compiled": name} | fresh("compiled.elementwise", env=env))
    print_table("The elementwise pass of the E-step", rows)
    if rows[0]["Vector operations"] == 0 or rows[0]["Calls to exp"]:
        raise Unavailable("the elementwise pass is not vectorised")
