"""The images of the README and the manual. The screenshot needs playwright, and Chromium."""

import base64
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import anndata
import nbformat
from PIL import Image

import plnetworks as pl

ROOT = Path(__file__).resolve().parents[1]
#: The plots on the manual's first page, and the notebooks whose stored outputs they are.
PLOTS = {
    "modules": "1_getting_started",
    "changes": "4_knock_out_screen",
    "preservation": "5_new_donors",
    "power": "6_planning",
    "along": "7_pseudotime",
}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def _explorer(data: Path, folder: Path) -> None:
    """The monocytes of eight donors."""
    from playwright.sync_api import sync_playwright

    adata = anndata.read_h5ad(data)
    adata = adata[adata.obs["cell_type"] == "CD14+ Monocytes"].copy()
    pl.pp.select_genes(adata, n_top_genes=150, exclude="ribosomal")
    pl.tl.simultaneous_networks(adata, "donor", progress=False)
    pl.tl.modules(adata)
    pl.pl.explore(adata, path=folder / "monocytes.html")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1500, "height": 860}, offline=True)
        page.goto((folder / "monocytes.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        page.evaluate("async () => { for (let i = 0; i < 6; i++) await new Promise(requestAnimationFrame) }")
        page.screenshot(path=ROOT / "docs" / "explorer.png")
        browser.close()


def copy_plots() -> None:
    for plot, name in PLOTS.items():
        cells = nbformat.read(ROOT / "tutorials" / f"{name}.ipynb", as_version=4).cells
        outputs = next(cell.outputs for cell in cells if cell.cell_type == "code" and f"pl.pl.{plot}(" in cell.source)
        (ROOT / "docs" / f"{plot}.png").write_bytes(base64.b64decode(outputs[-1].data["image/png"]))


def draw(data: Path) -> None:
    """Write the PNG files in docs."""
    copy_plots()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        command = [sys.executable, ROOT / "examples" / "quick_start.py"]
        subprocess.run(command, cwd=folder, env=os.environ | {"MPLBACKEND": "Agg"}, check=True)
        # 256 colours take a third of the space
        image = Image.open(folder / "network.png").convert("RGB")
        image.quantize(method=Image.Quantize.MAXCOVERAGE).save(ROOT / "docs" / "network.png", optimize=True)
        _explorer(data, folder)
