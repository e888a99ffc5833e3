"""Speed and memory, beside other tools. Prints Markdown tables: by default, those of the manual.

    python benchmarks/run.py [--data FOLDER] [--peer-python PYTHON] [--earlier CHECKOUT] [--only NAME ...] [--quick]

Nothing else should be running. A peer that is not installed is skipped, with the reason: scikit-learn and GGLasso are
looked for here, R's glasso through Rscript, and pyPLNmodels and py-hdWGCNA in --peer-python. To make that one:

    python -m venv peers && peers/bin/pip install pyPLNmodels 'setuptools<80' 'py-hdwgcna[dtc]'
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
import genome
import many_genes
import psutil
import solvers
import sweep
from common import RELEASES, Settings, contest
from process import Unavailable

SECTIONS = {
    "fits": fits.whole,
    "yeast": fits.yeast,
    "startup": fits.startup,
    "many_genes": many_genes.compare,
    "projection": fits.projection,
    "along": fits.along,
    "growth": fits.growth,
    "glasso": solvers.compare,
    "threads": fits.threads,
    "vectorised": compiled.vectorised,
    "sweep": sweep.report,
    "genome": genome.report,
}
#: The tables of docs/performance.md that take minutes in all.
MANUAL = ["fits", "yeast", "projection", "along", "growth", "startup"]
TOOLS = [*RELEASES, "pyplnmodels", "hdwgcna", "cs_core"]


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    releases = ", ".join(f"{name} {version(name)}" for name in ("plnetworks", "numba", "numpy", "scipy"))
    hardware = f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    return f"{models[0] if models else platform.machine()}, {hardware}. Python {platform.python_version()}, {releases}."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder with the public data sets")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=MANUAL, help="by default: %(default)s")
    parser.add_argument("--peer-python", default=sys.executable, help="an interpreter that has the peers")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release, to run beside this one")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS, help="who runs, where tools are compared")
    parser.add_argument("--solvers", nargs="+", choices=solvers.PEERS, default=list(solvers.PEERS))
    parser.add_argument("--cap", type=float, default=20, help="the most seconds for one solve of the graphical lasso")
    parser.add_argument("--genome", type=int, default=10_000, help="the genes in the section of that name")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it runs")
    options = vars(parser.parse_args())
    names, failed = options.pop("only"), False
    if options["data"] is not None and not options["data"].is_dir():
        parser.error(f"there is no folder {options['data']}")
    if options["earlier"] is not None and not (options["earlier"] / "src" / "plnetworks").is_dir():
        parser.error(f"there is no src/plnetworks in {options['earlier']}")
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(Path(scratch), **options)
        # Compiling would otherwise count toward the first case's peak memory.
        contest(settings, RELEASES, lambda _, run: run("fits.warm_up") or {})
        for name in names:
            began = time.perf_counter()
            try:
                SECTIONS[name](settings)
            except Unavailable as error:
                failed = True
                print(f"\n{name} FAILED: {error}", flush=True)
            print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)
    return failed


if __name__ == "__main__":
    sys.exit(main())
