"""The images of the README and the manual. The screenshot needs playwright, and Chromium."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import anndata
from PIL import Image

import plnetworks as pl

ROOT = Path(__file__).resolve().parents[1]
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


def draw(data: Path) -> None:
    """Write docs/network.png and docs/explorer.png."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        command = [sys.executable, ROOT / "examples" / "quick_start.py"]
        subprocess.run(command, cwd=folder, env=os.environ | {"MPLBACKEND": "Agg"}, check=True)
        # 256 colours take a third of the space
        image = Image.open(folder / "network.png").convert("RGB")
        image.quantize(method=Image.Quantize.MAXCOVERAGE).save(ROOT / "docs" / "network.png", optimize=True)
        _explorer(data, folder)
