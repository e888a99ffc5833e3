"""Run the tutorials.

With no options, check offline that the notebooks and the two studies run: at a reduced size, on simulated and bundled
data, in a temporary folder. With --refresh, run notebooks at full size and store their outputs in them, or draw the
manual's images again. What needs a file that was not given is skipped.
"""

import argparse
import base64
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import images
import nbformat
import stand_ins
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).resolve().parent
NOTEBOOKS = {path.name[0]: path for path in sorted(HERE.glob("[0-9]_*.ipynb"))}
#: The variable that names the file of a notebook or of the images, and what to say when there is none.
KANG = "TUTORIAL_FILE", "the unstimulated cells of Kang et al. as --data"
SCREEN = "TUTORIAL_SCREEN", "the CRISPR screen of Papalexi et al. as --screen"
NEEDS = {"2": KANG, "4": SCREEN, "5": KANG, "6": KANG, "7": KANG, "images": KANG}


def has_data(name: str) -> bool:
    if name not in NEEDS:
        return True
    variable, wanted = NEEDS[name]
    if variable not in os.environ:
        print(f"{NOTEBOOKS[name].name if name in NOTEBOOKS else name} skipped: it needs {wanted}", flush=True)
    return variable in os.environ


def execute(path: Path, folder: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    options = {"timeout": None, "record_timing": False, "coalesce_streams": True}
    NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    return notebook


def run_study(name: str, data: Path, folder: Path) -> None:
    command = [sys.executable, HERE / f"{name}.py", data, "--out", folder / name]
    # what it prints is about simulated counts, and must not pass for a finding
    study = subprocess.run(command, capture_output=True, text=True)
    if study.returncode:
        sys.exit(f"{name}.py failed:\n{study.stderr}")
    for ending in ("png", "csv"):
        if not any((folder / name).glob(f"*.{ending}")):
            sys.exit(f"{name}.py wrote no {ending} file.")


def run_baselines() -> None:
    """On so few counts, their solvers finish in plain Python long before they would have compiled."""
    code = (
        "import baselines, numpy\n"
        "groups = list(numpy.random.default_rng(0).poisson(3, (2, 30, 4)))\n"
        "assert baselines.joint_glasso(groups).shape == baselines.poisson_lasso(groups, 2).shape == (2, 4, 4)"
    )
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)


def timed(name: str, job: Callable[[], object]) -> None:
    start = time.perf_counter()
    job()
    print(f"{name} ran in {time.perf_counter() - start:.0f} s", flush=True)


def check() -> None:
    with tempfile.TemporaryDirectory() as temporary, ThreadPoolExecutor(2) as pool:
        folder = Path(temporary)
        os.environ.update(TUTORIAL_QUICK="1", TUTORIAL_FILE=str(stand_ins.donors(folder)))
        # the simulations take longest, so they start first
        paths = [NOTEBOOKS[name] for name in sorted(NOTEBOOKS, key=lambda name: name != "8") if has_data(name)]
        jobs = {path.name: partial(execute, path, folder) for path in paths}
        jobs["yeast.py"] = partial(run_study, "yeast", stand_ins.yeast(folder), folder)
        jobs["colitis.py"] = partial(run_study, "colitis", stand_ins.colitis(folder), folder)
        jobs["baselines.py"] = run_baselines
        list(pool.map(timed, jobs, jobs.values()))


def with_palette(png: str) -> str:
    """A base64 image in 256 colours, which takes a third of the space."""
    smaller = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def refresh(path: Path, folder: Path | None) -> None:
    # an empty folder holds no results of an earlier run
    with tempfile.TemporaryDirectory() as empty:
        notebook = execute(path, folder or Path(empty))
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
            if output.get("name") == "stderr":
                # keep the warnings, but neither the local paths before them nor the progress bars
                output.text = "\n".join(re.findall(r"\w+Warning: .*", output.text))
                if not output.text:
                    cell.outputs.remove(output)
    nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refresh", nargs="+", choices=[*NOTEBOOKS, "images"], default=[], help="what to renew")
    parser.add_argument("--data", type=Path, help="the h5ad file for notebooks 2, 5, 6 and 7 and the images")
    parser.add_argument("--screen", type=Path, help="the h5ad file for notebook 4")
    parser.add_argument("--folder", type=Path, help="where to refresh, so that notebook 8 can resume from its cache")
    arguments = parser.parse_args()
    for (variable, _), file in {KANG: arguments.data, SCREEN: arguments.screen}.items():
        os.environ.pop(variable, None)
        if file:
            if not file.is_file():
                parser.error(f"there is no file {file}")
            os.environ[variable] = str(file.resolve())
    if arguments.folder:
        arguments.folder.mkdir(parents=True, exist_ok=True)
    os.environ.update(
        PYTHONPATH=os.pathsep.join(filter(None, [str(HERE), os.environ.get("PYTHONPATH")])),
        PYTHONWARNINGS="ignore:IProgress not found",
    )
    # a backend set for the shell would keep the figures out of the notebooks
    os.environ.pop("MPLBACKEND", None)
    os.environ.pop("TUTORIAL_QUICK", None)
    for name in filter(has_data, arguments.refresh):
        if name == "images":
            timed("images.py", partial(images.draw, arguments.data))
        else:
            timed(NOTEBOOKS[name].name, partial(refresh, NOTEBOOKS[name], arguments.folder))
    if not arguments.refresh:
        check()


if __name__ == "__main__":
    main()
