"""Upgrading an installed wheel. The wheel holds the real runtime and a kernel small enough to compile at once."""

import os
import subprocess
import sysconfig
import venv
import zipfile
from pathlib import Path

from plnetworks._kernels import runtime

KERNEL = """
from .runtime.jit import kernel
from .deep.parts import factor

@kernel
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


def wheel(folder, version, **parts):
    info = f"toy-{version}.dist-info"
    files = {f"toy/_kernels/runtime/{path.name}": path.read_bytes() for path in Path(runtime.__path__[0]).glob("*.py")}
    files |= {
        "toy/_kernels/scale.py": KERNEL,
        "toy/_kernels/deep/parts.py": PARTS.format(**parts),
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: toy\nVersion: {version}\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    with zipfile.ZipFile(folder / f"toy-{version}-py3-none-any.whl", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return archive.filename


def test_an_upgrade_runs_the_new_code_and_clears_away_the_old(tmp_path):
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    python = tmp_path / "env" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    settings = os.environ | {"PYTHONPATH": sysconfig.get_path("platlib"), "NUMBA_CACHE_DIR": ""}

    def run(*command):
        done = subprocess.run(command, env=settings, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def install(version, **parts):
        options = ["--no-index", "--no-compile", "--disable-pip-version-check"]
        run(python, "-m", "pip", "install", *options, wheel(tmp_path, version, **parts))

    install(1, name="Old", factor=2)
    assert run(python, "-c", CALL.format(name="Old")) == "14 compiled"
    assert run(python, "-c", CALL.format(name="Old")) == "14 loaded"
    install(2, name="Old", factor=3)
    assert run(python, "-c", CALL.format(name="Old")) == "21 compiled"
    install(3, name="Renamed", factor=3)
    assert run(python, "-c", CALL.format(name="Renamed")) == "21 compiled"
    assert len(list(tmp_path.rglob("*.nbi"))) == 1
