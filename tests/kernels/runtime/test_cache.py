"""Upgrading a package that holds the real runtime, and a kernel small enough to compile at once."""

import os
import shutil
import subprocess
import sys

from plnetworks._kernels import runtime

KERNEL = """
from .runtime.jit import compiled
from .deep.parts import factor

@compiled
def scale(arguments):
    return factor() * arguments.value
"""
PARTS = """
from typing import NamedTuple
from ..runtime.jit import helper

class {name}(NamedTuple):
    value: int

@helper
def factor():
    return {factor}
"""
CALL = """
from toy._kernels.scale import scale
from toy._kernels.deep.parts import {name}
print(scale({name}(7)), "loaded" if scale.stats.cache_hits else "compiled")
"""


def test_an_upgrade_runs_the_new_code_and_clears_away_the_old(tmp_path):
    kernels = tmp_path / "toy" / "_kernels"
    shutil.copytree(runtime.__path__[0], kernels / "runtime", ignore=shutil.ignore_patterns("__pycache__"))
    (kernels / "scale.py").write_text(KERNEL)
    (kernels / "deep").mkdir()

    def run(name, factor):
        """As after pip's upgrade, numba's files are still there. The kernel's own file does not change."""
        (kernels / "deep" / "parts.py").write_text(PARTS.format(name=name, factor=factor))
        command, settings = [sys.executable, "-B", "-c", CALL.format(name=name)], os.environ | {"NUMBA_CACHE_DIR": ""}
        done = subprocess.run(command, env=settings, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    assert run("Old", 2) == "14 compiled"
    assert run("Old", 2) == "14 loaded"
    assert run("Renamed", 3) == "21 compiled"
    assert len(list(tmp_path.rglob("*.nbi"))) == 1
