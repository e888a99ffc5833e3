"""Speed and memory, beside other tools. Prints Markdown tables.

    python benchmarks/run.py [--data FOLDER] [--peer-python PYTHON] [--only NAME ...] [--quick]

Every case runs in a new process. Nothing else should be running. A peer that is not installed is skipped, with the
reason: scikit-learn and GGLasso are looked for here, R's glasso and PLNmodels through Rscript, and pyPLNmodels in
--peer-python.
"""

import argparse
import os
import platform
import re
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import compiled
import fits
import peers
import psutil
import solvers
import sweep
from common import Settings
from process import Unavailable, fresh

SECTIONS = {
    "fits": fits.whole,
    "peers": peers.compare,
    "glasso": solvers.compare,
    "threads": fits.threads,
    "scaling": fits.scaling,
    "startup": compiled.startup,
    "vectorised": compiled.vectorised,
    "sweep": sweep.report,
    "large": fits.large,
}


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    releases = ", ".join(f"{name} {version(name)}" for name in ("plnetworks", "numba", "numpy", "scipy"))
    hardware = f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    return f"{models[0] if models else platform.machine()}, {hardware}. Python {platform.python_version()}, {releases}."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder with kang2018_ctrl_8donors.h5ad")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--peer-python", default=sys.executable, help="an interpreter that has pyPLNmodels")
    parser.add_argument("--solvers", nargs="+", choices=solvers.PEERS, default=list(solvers.PEERS))
    parser.add_argument("--cap", type=float, default=20, help="the most seconds for one solve of the graphical lasso")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it runs")
    options = vars(parser.parse_args())
    names, failed = options.pop("only"), False
    if options["data"] is not None and not options["data"].is_dir():
        parser.error(f"there is no folder {options['data']}")
    print(machine(), flush=True)
    fresh("fits.warm_up")  # compiling would otherwise count toward the first case's peak memory
    with tempfile.TemporaryDirectory() as scratch:
        for name in names:
            began = time.perf_counter()
            try:
                SECTIONS[name](Settings(Path(scratch), **options))
            except Unavailable as error:
                failed = True
                print(f"\n{name} FAILED: {error}", flush=True)
            print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)
    return failed


if __name__ == "__main__":
    sys.exit(main())
