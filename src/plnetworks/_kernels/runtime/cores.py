"""How many threads to run. Counting them does not start numba's own, after which a fork would be unsafe."""

import math
import os

import numba

from ... import _cgroups
from . import blas
from .jit import config


def most() -> int:
    """The most threads that kernels can run on."""
    return 1 if config.DISABLE_JIT else int(min(config.NUMBA_NUM_THREADS, blas.most_callers()))


def allotted() -> int:
    """The cores that this process may use, within the limits of its container or batch job."""
    return min([most(), *_quotas(), *_setting("SLURM_CPUS_PER_TASK")])


def default() -> int:
    """The allotted cores, or fewer where `numba.set_num_threads`, NUMBA_NUM_THREADS or else OMP_NUM_THREADS says so."""
    wishes = _setting("NUMBA_NUM_THREADS") or _setting("OMP_NUM_THREADS")
    try:
        numba.threading_layer()
    except ValueError:  # not started, so `set_num_threads` has not been called
        return min([allotted(), *wishes])
    return min(allotted(), numba.get_num_threads(), *wishes)


def _setting(name: str) -> list[int]:
    first = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP takes a list, for nested loops
    return [int(first)] if first.isdecimal() and int(first) > 0 else []


def _quotas() -> list[int]:
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    shares = [_cgroups.words(folder, *names) for folder in _cgroups.folders("cpu")]
    # A quota and its period. Where there is no limit, the quota is "max" or -1.
    return [math.ceil(int(share[0]) / int(share[1])) for share in shares if len(share) == 2 and share[0].isdecimal()]
