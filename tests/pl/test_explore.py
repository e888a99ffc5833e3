"""The explorer, in a real browser and by real clicks."""

import csv
import io
import json
import re
import shutil
import sys
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from drawn import legend_of
from handmade import add_test, fitted, random_groups
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from scipy import sparse
from studied import studied

import plnetworks as pl

pytest.importorskip("bokeh", reason="the explorer needs the extra `explore`")

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
#: Where Bokeh has drawn a point of the layout, in the window.
PIXELS = """([x, y]) => {
    const view = Bokeh.index.roots[0], box = view.canvas_view.el.getBoundingClientRect();
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
}"""
#: Whether a finding is picked at the points of grey lines that lie 2 to 4 pixels from one. Each answer comes once.
BESIDE_A_FINDING = """() => {
    const ends = (row) => endsOf(row.pair).map((gene) => [genes.x[gene], genes.y[gene]]);
    const steps = [...Array(300).keys()];
    const along = ([[x, y], [u, v]]) => steps.map((k) => [x + (u - x) * k / 300, y + (v - y) * k / 300]);
    const finding = along(ends(picture.rows.find((row) => row.found)));
    const away = ([x, y]) => picture.scale * Math.min(...finding.map(([u, v]) => Math.hypot(x - u, y - v)));
    const points = picture.rows.slice(0, 100).filter((row) => !row.found).flatMap((row) => along(ends(row)));
    const near = points.filter((point) => Math.abs(away(point) - 3) < 1);
    return [...new Set(near.map(([x, y]) => Boolean(picture.at({ x, y }).row?.found)))];
}"""
ORANGE, BLUE, GREY, HIGHER, LOWER = "#D55E00", "#0072B2", "#BBBBBB", "#B0179B", "#1B7837"
MODULES, PARTIAL, CELLS = "modules, mean correlation", "pairs, partial correlation", "cells: pairs, correlation"
DESKTOP = {"width": 1280, "height": 720}


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright")
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    with api.sync_playwright() as driver:
        try:
            opened = driver.chromium.launch(executable_path=path, args=QUIET)
        except api.Error:
            if path is not None:
                raise
            pytest.skip("the browser tests need Chromium: put it on PATH, or run `playwright install chromium`")
        yield opened
        opened.close()


class Visitor:
    """Someone with a browser, offline, who notes whatever the page complains of or asks for."""

    def __init__(self, context, folder):
        self.page, self.folder, self.faults = context.new_page(), folder, []
        page, fault = self.page, self.faults.append
        page.on("console", lambda message: message.type in ("error", "warning") and fault(message.text))
        page.on("pageerror", lambda error: fault(str(error)))
        page.on("dialog", lambda dialog: fault(dialog.message) or dialog.dismiss())
        page.on("request", lambda request: request.url.startswith(folder.as_uri()) or fault(request.url))

    def open(self, adata, name="networks.html", *, notebook=False, **options):
        path = self.folder / name
        if notebook:
            path.write_text("<!DOCTYPE html><meta charset=utf-8>" + pl.pl.explore(adata)._repr_html_() * 2, "utf-8")
        else:
            assert pl.pl.explore(adata, path=path, **options) is None
        self.page.goto(path.as_uri())
        self.frame = self.page.frames[-1]
        self.frame.wait_for_selector("body[data-ready]")
        self.start = self.frame.evaluate("state")
        return self.page

    def layer(self, name):
        """What Bokeh holds in a layer, once the page has come to rest."""
        self.frame.evaluate("async () => { for (let i = 0; i < 6; i++) await new Promise(requestAnimationFrame) }")
        return pd.DataFrame(self.frame.evaluate("n => Bokeh.documents[0].get_model_by_name(n).data_source.data", name))

    def places(self):
        return {row.text: (row.x, row.y) for row in self.layer("labels").itertuples()}

    def lines(self, layer="edges"):
        """{"01": colour} for a line between the genes whose labels end in 0 and 1."""
        names = {place: name[-1] for name, place in self.places().items()}
        return {names[row.x0, row.y0] + names[row.x1, row.y1]: row.colour for row in self.layer(layer).itertuples()}

    def pixel(self, *genes):
        """Where a gene is in the window, or the middle of two."""
        places = self.places()
        return self.frame.evaluate(PIXELS, np.mean([places[gene] for gene in genes], axis=0).tolist())

    def click(self, *genes):
        where = self.pixel(*genes)
        self.page.wait_for_timeout(300)  # sooner after a click at the same place, it would be a double click
        self.page.mouse.click(*where)
        self.wait_for("heading", " – ".join(genes))

    def wait_for(self, name, text):
        self.frame.wait_for_function("([id, text]) => byId(id).textContent == text", arg=[name, text], timeout=20_000)

    def search(self, text, *keys):
        self.page.fill("#search", text)
        for key in keys:
            self.page.keyboard.press(key)

    def rows(self, table):
        cells = "rows => rows.map((row) => [...row.cells].map((cell) => cell.innerText.trim()).filter(Boolean))"
        return self.frame.locator(f"#{table} tbody tr").evaluate_all(cells)

    def found(self, name, title=None):
        """The id of the list of a test's findings."""
        pick = "([name, title]) => tests.find((t) => t.name === name && (!title || t.title === title)).number"
        return f"found-{self.frame.evaluate(pick, [name, title])}"

    def show(self, test):
        self.frame.get_by_role("radio", name=re.compile(f"^{test} \\(")).check()

    def focus(self):
        return self.frame.evaluate("document.activeElement.textContent")

    def save(self, button):
        with self.page.expect_download() as started:
            self.frame.click(button)
        self.saved = started.value.suggested_filename
        return started.value.path()

    def download(self, button="#download"):
        return list(csv.DictReader(io.StringIO(self.save(button).read_text("utf-8-sig"))))


@pytest.fixture(scope="module")
def tab(browser, tmp_path_factory):
    context = browser.new_context(viewport=DESKTOP, offline=True)
    context.set_default_timeout(60_000)
    yield Visitor(context, tmp_path_factory.mktemp("pages"))
    context.close()


@pytest.fixture
def visitor(tab):
    tab.faults.clear()
    yield tab
    assert tab.faults == []


@pytest.fixture
def page(visitor):
    """The page of `studied`, as it opens. Loading is slow, so tests that follow one another share it."""
    if visitor.page.url.endswith("studied.html"):
        visitor.page.evaluate("start => { depth = 0; choose(start); picture.frame() }", visitor.start)
        return visitor.page
    return visitor.open(studied(), "studied.html")


def test_it_opens_on_the_findings_of_every_test(visitor, page):
    assert page.inner_text("#heading") == "What was found"
    assert page.locator("#details h3").first.inner_text() == "ill vs well"
    assert [visitor.rows(visitor.found(name)) for name in (MODULES, PARTIAL, CELLS)] == [
        [["2: gene3, gene4\ntighter", "+0.25", "2e-4"]],
        [["gene0 – gene1", "−0.30", "0.0030"]],
        [["gene0 – gene5", "+0.25", "2e-4"]],
    ]
    assert "higher in ill than in well" in page.inner_text("#legend")
    found = visitor.download("#download-findings")
    assert [(row["kind"], row["test"], row["contrast"], row["measure"]) for row in found] == [
        ("module", MODULES, "ill vs well", "difference in mean correlation"),
        ("pair", CELLS, "ill vs well", "difference in correlation"),
        ("pair", PARTIAL, "ill vs well", "difference in partial correlation"),
        ("gene's partners", "genes' partners", "ill vs well", "difference in correlation"),
    ]


def test_a_module_that_differs_is_ringed_and_one_click_from_every_group(visitor, page):
    assert visitor.layer("rings")["colour"].tolist().count(HIGHER) == 2
    page.click(f"#{visitor.found(MODULES)} td")
    assert page.inner_text("#title") == "shared network: module 2: gene3, gene4"
    assert "+0.25, higher in ill than in well" in page.inner_text(".verdict")
    assert [row[1] for row in visitor.rows("estimates") if row[0][0] == "d"] == ["+0.125", "0.000", "+0.375", "+0.250"]
    assert visitor.rows("changes") == [["b", "+0.375"], ["a", "+0.125"]]
    assert set(visitor.lines()) == {"34"}


def test_a_module_and_a_gene_show_their_records_whichever_test_is_laid_over(visitor, page):
    visitor.show(PARTIAL)
    page.click("#set-0")
    assert "−0.10, not clearly lower in ill than in well" in page.inner_text(".verdict")
    visitor.search("gene5", "Enter")
    assert "difference in correlation with gene0:\n+0.10, higher in ill than in well" in page.inner_text(".verdict")
    assert visitor.rows("its-pairs") == [[f"gene0 – gene5\nill vs well · {CELLS}", "+0.25", "2e-4"]]


def test_findings_have_colours_of_their_own_and_outlast_the_thresholds(visitor, page):
    visitor.show(PARTIAL)
    assert visitor.lines() == {"01": LOWER, "12": GREY, "34": GREY}
    assert page.get_attribute("#strength", "max") == "0.401"
    page.fill("#strength", "0.4")
    assert visitor.lines() == {"01": LOWER}
    visitor.show(CELLS)
    assert visitor.lines("unlinked") == {"05": HIGHER}
    assert "these samples only" in page.inner_text("#legend")
    page.mouse.move(*visitor.pixel("gene0", "gene5"))
    page.wait_for_selector("#tip >> text=correlation +0.25, higher in ill than in well")


def test_saved_files_can_be_understood_alone(visitor, page):
    visitor.show(CELLS)
    page.select_option("#network", label="d1")
    page.fill("#strength", "0.21")
    last = visitor.download()[-1]
    assert visitor.saved == "edges_d1_ill_ill_vs_well_cells_pairs_correlation.csv"
    said = [last[name] for name in ("target", "partial_correlation", "pval_adj", "condition", "test", "min_strength")]
    assert said == ["gene5", "", "0.0002", "ill", CELLS, "0.21"]
    assert last["direction"] == "positive if higher in ill than in well"
    page.evaluate(
        """() => { const pen = CanvasRenderingContext2D.prototype, write = pen.fillText; window.written = [];
        pen.fillText = function (text, ...at) { written.push(text); write.call(this, text, ...at) } }"""
    )
    image = imread(visitor.save("#save"), "png")
    assert visitor.saved == "network_d1_ill_ill_vs_well_cells_pairs_correlation.png"
    written = "\n".join(page.evaluate("written"))
    assert all(words in written for words in ("d1 (ill)", "strength ≥ 0.21", "lower in ill than in well", "module 1"))
    # Right of the legend's symbols, this colour can only be the finding's line.
    assert (np.abs(image[:, 45:, :3] - to_rgb(HIGHER)).max(axis=2) < 0.1).sum() > 50


def test_a_gene_shows_only_its_neighbours(visitor, page):
    visitor.click("gene1")
    assert set(visitor.lines()) == {"01", "12"}
    assert sorted(visitor.rows("edges")) == [["gene0", "+0.250", "0.82"], ["gene2", "+0.250", "0.73"]]
    page.click("#everything")
    assert len(visitor.lines()) == 3
    visitor.search("NE3")
    page.click("#matches >> text=gene3")
    assert set(visitor.places()) == {"gene3", "gene4"}
    visitor.search("GENE5 ", "Enter")
    assert (list(visitor.places()), visitor.lines()) == (["gene5"], {})


def test_enter_never_opens_a_gene_that_is_only_alike(visitor, page):
    for text in ("gene", "gene7"):
        visitor.search(text, "Enter")
        assert page.inner_text("#remark") == f"{text} is not in these networks. Did you mean:"
        assert (page.inner_text("#title"), page.locator("[role=option]").count()) == ("shared network", 6)
    visitor.search("gene", "ArrowDown", "ArrowDown", "ArrowDown", "ArrowUp", "Enter")
    assert page.inner_text("#heading") == "gene1"


def test_the_keyboard_opens_every_finding_and_keeps_its_place(visitor, page):
    page.focus("#heading")
    opened = []
    for way_back in (["Escape"], ["Tab", "Enter"]) * 2:
        page.keyboard.press("Tab")
        row = visitor.focus()
        page.keyboard.press("Enter")
        opened.append(visitor.focus())
        assert page.is_visible(".verdict")
        for key in way_back:
            page.keyboard.press(key)
        visitor.wait_for("heading", "What was found")
        assert visitor.focus() == row
    assert opened == ["module 2: gene3, gene4", "gene0 – gene5", "gene0 – gene1", "gene5"]


def test_groups_and_conditions_share_one_layout_and_obey_the_thresholds(visitor, page):
    page.select_option("#contrast", "")
    start, seen = visitor.places(), {}
    for _ in range(7):
        page.click("#next")
        assert visitor.places().items() <= start.items()
        seen[page.inner_text("#title")] = " ".join(sorted(visitor.lines()))
    assert list(seen) == ["well", "ill", "d0 (well)", "d2 (well)", "d1 (ill)", "d3 (ill)", "shared network"]
    assert [seen[name] for name in ("well", "ill", "d2 (well)")] == ["01 12 24 34", "01 12 34", "01 34"]
    page.select_option("#network", label="d0")
    assert visitor.lines() == {"01": ORANGE, "12": ORANGE, "34": ORANGE, "24": BLUE}
    page.fill("#probability", "0.9")
    assert set(visitor.lines()) == {"01", "12", "34"}
    page.fill("#strength", "0.2")
    assert set(visitor.lines()) == {"01", "12"}
    page.select_option("#colour", label="nothing")
    assert visitor.layer("genes")["colour"].nunique() == 1


def test_an_edge_has_one_mean_in_the_list_and_in_its_details(visitor, page):
    page.select_option("#network", label="well")
    assert ["gene1 – gene2", "+0.200", "0.90"] in visitor.rows("edges")
    visitor.click("gene1", "gene2")
    assert visitor.rows("values") == [
        ["well an edge in 1 of 2", "+0.200"],
        ["d0", "+0.200", "0.90"],
        ["d2", "+0.100", "0.40"],
        ["ill an edge in 1 of 2", "+0.300"],
        ["d1", "+0.300", "0.56"],
        ["d3", "0.000", "–"],
    ]
    assert list(visitor.lines("chosen")) == ["12"]


def test_the_wheel_zooms_and_a_search_comes_back_to_its_gene(visitor, page):
    page.mouse.move(*visitor.pixel("gene0"))
    for _ in range(8):
        page.mouse.wheel(0, -300)
        visitor.layer("labels")
    assert list(visitor.places()) == ["gene0"]
    visitor.search("gene3", "Enter")
    visitor.click("gene3", "gene4")


def test_a_hasty_click_and_a_slow_one_count_and_a_double_click_counts_once(visitor, page):
    edge, gene = visitor.pixel("gene1", "gene2"), visitor.pixel("gene0")
    page.mouse.click(*edge)
    page.mouse.click(*gene)
    visitor.wait_for("heading", "gene0")
    page.click("#everything")
    page.mouse.click(*visitor.pixel("gene1"), delay=500)
    visitor.wait_for("heading", "gene1")
    page.mouse.dblclick(*visitor.pixel("gene1", "gene2"))
    visitor.wait_for("heading", "gene1 – gene2")
    page.click("#back")
    visitor.wait_for("heading", "gene1")


def test_a_phone_shows_the_picture_beside_the_details_or_the_controls(visitor, page):
    def in_view(name):
        box = page.locator(name).bounding_box()
        return box is not None and 0 <= box["y"] <= 760 - box["height"]

    page.set_viewport_size({"width": 390, "height": 760})
    try:
        page.click("#tabs >> text=Controls")
        assert all(map(in_view, ["#plot", "#network", "#contrast", "#search"]))
        visitor.click("gene0")
        assert all(map(in_view, ["#plot", "#heading", "#back"]))
        assert min(page.locator("#plot").bounding_box()[side] for side in ("width", "height")) > 280
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.click("#everything")
        assert len(visitor.lines()) == 3
    finally:
        page.set_viewport_size(DESKTOP)


def test_the_browsers_back_returns_to_the_same_view(visitor, page):
    page.select_option("#network", label="d0")
    page.fill("#strength", "0.2")
    page.goto("about:blank")
    page.go_back()
    visitor.wait_for("title", "d0 (well)")
    assert (page.input_value("#strength"), page.locator("#network :checked").inner_text()) == ("0.2", "d0")
    assert set(visitor.lines()) == {"01", "12"}


def test_in_a_crowd_a_click_means_what_is_seen_and_a_cut_page_says_so(visitor):
    adata = fitted(random_groups(0, 5, 60, 0.5), genes=60)
    with pytest.warns(UserWarning, match=r"strongest (699|700) of \d+ edges"):
        page = visitor.open(add_test(adata), max_edges=700)
    assert page.inner_text("#notes").startswith("This page holds the strongest")
    labels, (start, end) = visitor.layer("labels"), map(np.array, map(visitor.places().get, ["gene0", "gene1"]))
    for label in labels[::25].itertuples():
        x, y = visitor.pixel(label.text)
        page.mouse.click(x + label.right, y + label.down)
        visitor.wait_for("heading", label.text)
        page.keyboard.press("Escape")
        visitor.wait_for("heading", "What was found")
        visitor.layer("labels")
    along = (start + np.linspace(0, 1, 50)[:, None] * (end - start)).tolist()
    seen = page.evaluate("at => at.map(([x, y]) => picture.at({ x, y }).row?.pair).filter(known).map(pairName)", along)
    assert set(seen) == {"gene0 – gene1"}
    # Beside a finding, a point on a grey line means that line.
    assert page.evaluate(BESIDE_A_FINDING) == [False]

    visitor.search("gene")
    assert page.inner_text("#more").startswith("and 52 more")
    page.select_option("#contrast", "")
    page.fill("#probability", "0.6")
    shared = pl.get.edge_frequency(adata, min_probability=0.6).query("frequency >= 0.5")
    for name, table in {"shared network": shared, "d3": pl.get.edges(adata, "d3", min_probability=0.6)}.items():
        page.select_option("#network", label=name)
        found = pd.DataFrame(visitor.download()).set_index(["source", "target"])
        table = table.set_index(["source", "target"])
        assert table["partial_correlation"].abs().nlargest(50).index.isin(found.index).all()
        columns = ["partial_correlation", "probability"]
        np.testing.assert_allclose(found[columns].astype(float), table.loc[found.index, columns], atol=1e-4)
    page.click("text=Show all " + f"{len(found):,}")
    assert visitor.focus() == visitor.rows("edges")[12][0]

    # Each way back returns to the same rows, scroll, focus and zoom, one step at a time.
    page.mouse.move(*visitor.pixel("gene0"))
    page.mouse.wheel(0, -400)
    page.wait_for_function("picture.zoom")
    page.focus("#edges-90")
    where = "[byId('panel').scrollTop, document.activeElement.id, picture.zoom]"
    for go_back in (lambda: page.keyboard.press("Escape"), lambda: page.click("#back"), page.go_back):
        left = page.evaluate(where)
        page.keyboard.press("Enter")
        pair = page.inner_text("#heading")
        visitor.search("gene7", "Enter")
        for heading in (pair, "What was found"):
            go_back()
            visitor.wait_for("heading", heading)
        visitor.layer("labels")
        assert page.evaluate(where) == left
        assert left[0] > 1000


def test_names_stay_text(visitor):
    genes = ["</script><script>alert(1)</script>", "=1+1", '<img src=x onerror="alert(2)">', "$$\\x$$ $script"]
    genes += ["@β,'\"", "<!--"]
    donors, levels = ["+SUM(A1)", "</option><b>", "-1", "__proto__"], ("<i>well", "=ill&amp;")
    page = visitor.open(studied(genes, donors, levels))
    assert {genes[0], genes[3]} <= set(visitor.places()) <= set(genes)
    options = page.locator("#network option").all_text_contents()
    assert options == ["shared network", *levels, *donors[::2], *donors[1::2]]
    page.select_option("#network", label=donors[0])
    rows = visitor.download()
    assert {row["network"] for row in rows} == {"'+SUM(A1)"}
    ends = {row[end] for row in rows for end in ("source", "target")}
    assert ends == {genes[0], "'=1+1", *genes[2:4], "'" + genes[4]}
    assert rows[-1]["partial_correlation"] == "-0.1"
    visitor.search(genes[2], "Enter")
    page.click("#edges td")
    assert [row[0] for row in visitor.rows("values")][1:3] == [donors[0], donors[2]]
    assert page.locator("img, i, option b").count() == 0

    # However a spreadsheet splits the line, no cell starts like a formula.
    odd = [lead + sign + "1" for lead in ("", " ", "a;", "a; ", 'a;"', "a\t", "a\n", "a\r") for sign in "=+-@＝＋－＠"]
    for field in page.evaluate("texts => texts.map(csvField)", odd):
        assert not any(cell.lstrip(' "')[:1] in set("=+-@＝＋－＠") for cell in re.split("[;\t\r\n]", field)), field
    assert page.evaluate("csvField('HLA-A; CD4+ T')") == '"HLA-A; CD4+ T"'


def test_symbols_name_genes_and_renamed_groups_keep_their_tests(visitor):
    adata = studied()
    adata.var["symbol"], adata.obs["donor"] = list("ABBDEF"), adata.obs["donor"].str.upper()
    page = visitor.open(adata, gene_symbols="symbol", genes=["A", "B"], tests="simultaneous_networks")
    page.click(f"#{visitor.found(PARTIAL)} td")
    assert page.inner_text("#heading") == "A – B"
    assert [row[0] for row in visitor.rows("estimates")][:3] == ["well", "d0", "d2"]
    for text, remark in {"b": "Several genes are called b", "D": "D is in the fit, but not on this page"}.items():
        visitor.search(text, "Enter")
        assert page.inner_text("#remark").startswith(remark)
    visitor.search("gene2", "Enter")
    assert [(row["target"], row["target_id"]) for row in visitor.download()] == [("B", "gene2")]


def test_a_notebook_can_hold_several(visitor):
    page = visitor.open(studied(), notebook=True)
    visitor.frame.click("#next")
    visitor.frame.click(f"#{visitor.found(PARTIAL)} td")
    assert [frame.inner_text("#title") for frame in page.frames[1:]] == ["shared network", "well"]
    assert (len(visitor.rows("estimates")), len(visitor.download())) == (6, 4)
    visitor.frame.click("#back")
    visitor.wait_for("heading", "What was found")


def test_rewired_genes_open_on_their_coupling_in_the_groups_of_where(visitor, rewire):
    adata = fitted([{(0, 1): (0.3, 1)}] * 10 + [{(2, 3): (0.3, 1)}] * 11)
    adata.obs["age"] = np.repeat([*range(90, 0, -10), np.nan, *range(11)], 2)
    adata.obs["type"] = np.repeat(["B", "T"], [20, 22])
    rewire(adata, {("d7", "gene1"): 0.125, ("d12", "gene2"): 0}, apart=["d7", "d12"])
    adata.obs["simultaneous_networks_population"] = ["resting", "cycling", "resting"] * 14
    page = visitor.open(adata, condition="age", where={"type": "B"})
    assert visitor.rows("populations") == [["cycling", "7"], ["resting", "13"]]
    assert (page.inner_text("#title"), list(visitor.lines())) == ("B", ["01"])
    assert visitor.rows("groups") == [["d7\napart by 3.00 · rewired: gene1", "2"]]
    page.click("#groups td")
    assert "deviation:\n3.00 in d7, against the other groups\nadjusted p 0.0010" in page.inner_text(".verdict")
    page.click(f"#{visitor.found('rewired genes')} td")
    assert page.inner_text("#title") == "d7 (age = 10 to 30): the neighbours of gene1"
    rows = visitor.rows("estimates")
    assert [row[0] for row in rows[::4]] == ["age = 10 to 30", "age = 40 to 60", "age = 70 to 90", "no age"]
    assert [row[:2] for row in rows[1:4]] == [["d6", "1.00"], ["d7", "0.13"], ["d8", "1.00"]]


def test_list_panel_and_download_show_the_same_record(visitor, tested):
    page = visitor.open(tested, tests="each", fdr=1)
    assert sorted(page.locator("#contrast option").all_text_contents()) == ["b vs a", "c vs a", "none"]
    saved = pd.DataFrame(visitor.download("#download-findings")).query("contrast == 'c vs a'")
    for name, read in (
        ("pairs, correlation", pl.get.differential_edges),
        ("genes' partners", pl.get.differential_genes),
        ("genes' levels", pl.get.differential_expression),
    ):
        table, own = read(tested, level="c", key="each"), saved[saved["test"] == f"each: {name}"]
        columns = ["ci_low", "ci_high", "pval_adj", "value"]
        np.testing.assert_allclose(own[["effect", *columns]].astype(float), table[["difference", *columns]], rtol=1e-5)
        effect, low, high = (f"{table[name][0]:+.2f}".replace("-", "−") for name in ["difference", *columns[:2]])
        rows = visitor.found(f"each: {name}", "c vs a")
        assert visitor.rows(rows)[0][1] == f"{effect}\n{low} to {high}"
        page.click(f"#{rows} td")
        assert page.inner_text("#heading") == own["name"].iloc[0]
        assert re.search(f"{re.escape(effect)}, .* in c than in a\n", verdict := page.inner_text(".verdict"))
        assert f"95% interval {low} to {high}" in verdict
        assert visitor.rows("estimates")[4] == ["c", f"{table['value'][0]:+.3f}".replace("-", "−")]
        page.click("#home")


def test_a_screen_opens_on_its_contrasts_and_lists_each_group_once(visitor, tested, rewire):
    adata = tested.copy()
    options = {"reference": "g0", "contrasts": "each", "replicates": "cells", "measure": "correlation"}
    pl.tl.differential_edges(adata, "group", **options, key_added="screen", progress=False)
    stored = adata.uns["simultaneous_networks"]["tests"]["screen"]
    for table in (stored["differential_genes"]["table"], each := stored["differential_edges"]["each"]):
        table["pval_adj"] = 1.0
    for level, count in {2: 1, 3: 2, 5: 5, 7: 3}.items():
        each.loc[each.index[each["level"] == level - 1][:count], "pval_adj"] = 0.01
    page = visitor.open(rewire(adata, {("g3", adata.var_names[4]): 0, ("g3", adata.var_names[5]): 0.5}), tests="screen")
    assert [row[0] for row in visitor.rows("contrasts")] == [
        "g5 vs g0\n5 pairs",
        f"g3 vs g0\n2 pairs · rewired: {', '.join(adata.var_names[4:6])}",
        "g7 vs g0\n3 pairs",
        "g2 vs g0\n1 pair",
    ]
    assert page.locator("#network optgroup").count() == 0
    page.click("#contrasts-1")
    assert [row[0] for row in visitor.rows(visitor.found("rewired genes"))] == list(adata.var_names[4:6])
    page.click("#details td")
    assert page.inner_text("#title") == "g3"
    assert [row[0] for row in visitor.rows("estimates")] == ["g0", "g3"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("any", "in another arm than in a"),
        ("slope", "for each unit of age"),
        ("curve", "at some age than at the lowest"),
        ("both", "for (sex: M - F) x (age: per unit, from 20 to 60)"),
    ],
)
def test_every_kind_of_design_is_put_in_words(tested, name, words):
    test = held(tested, tests=name)["tests"][0]["contrasts"][0]
    assert test["contrast"] == words
    assert len(pl.pl.differential_edges(tested, 2, key=name).get_yticks()) == 2
    assert "95% interval" in legend_of(pl.pl.differential_edges(tested, key=name))


def test_each_measure_of_a_test_shows_with_its_own_sets(visitor):
    adata = pl.datasets.simulate(n_groups=4, n_cells=80, n_genes=12)
    adata.obs["ill"], adata.X = adata.obs["group"].isin(["g2", "g3"]), sparse.csr_array(adata.X).toarray()
    adata.X[adata.obs["ill"].to_numpy(), :3] = 0
    with warnings.catch_warnings(action="ignore"):
        pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
        sets = {"off": adata.var_names[:3], "on": adata.var_names[3:]}
        pl.tl.differential_modules(adata, "ill", gene_sets=sets, progress=False)
    assert list(pl.get.differential_modules(adata)["module"]) == ["on"]
    page = visitor.open(adata, fdr=0.5)
    page.click(f"#{visitor.found('gene sets, activity')} td")
    assert (page.inner_text("#heading"), page.locator(".verdict b").count()) == ("off", 1)


def test_the_slider_shows_the_networks_along_a_pseudotime(visitor, course):
    pl.tl.differential_edges(adata := course.copy(), "t", measure="correlation", progress=False)
    page = visitor.open(adata, where={"t": 0.85})
    page.select_option("#contrast", "")
    assert page.inner_text("#title") == "shared network at t 0.85"
    for control, key in (("#stop", "End"), ("#stop", "Home"), ("#average", "Space")):
        page.press(control, key)
        at = page.evaluate("course.stops[state.stop]")
        saved = pd.DataFrame(visitor.download()).set_index(["source", "target"]).sort_index()
        table = pl.get.edge_frequency(adata, where=None if at is None else {"t": at}).query("frequency >= 0.5")
        columns, table = ["partial_correlation", "groups"], table.set_index(["source", "target"]).sort_index()
        np.testing.assert_allclose(saved[columns].astype(float), table[columns], atol=1e-5)
    assert page.inner_text("#title") == "shared network, averaged along t"
    page.click(f"#{visitor.found('pairs, correlation')} td")
    assert "higher for each unit of t" in page.inner_text(".verdict")
    assert len(visitor.rows("course")) == 12
    own = pl.get.edge_estimates(adata, pl.get.differential_edges(adata).head(1)).query("group == 'a'")
    late_less_early = own.sort_values("condition")["estimate"].diff().iloc[1]
    assert visitor.rows("changes")[0] == ["a", f"{late_less_early:+.3f}"]
    page.select_option("#network", label="d")
    page.press("#stop", "End")
    assert page.inner_text("#status") == "No cells near this value of t"


def test_the_least_of_fits_opens(visitor):
    page = visitor.open(fitted([{}]))
    assert (page.inner_text("#heading"), visitor.download(), page.is_hidden("#contrast")) == ("Overview", [], True)


def held(adata, **options):
    """The contents of a page, without a browser."""
    return json.loads(re.search('id="contents">(.*?)</script>', pl.pl.explore(adata, **options).html)[1])


def test_pairs_that_differ_share_the_room_with_the_strongest_edges():
    with pytest.warns(UserWarning, match="strongest 1 of 4 edges. To hold"):
        assert held(studied(), tests="cells", max_edges=2)["target"] == [5, 1]


def test_a_page_keeps_to_its_genes_and_its_bytes(monkeypatch):
    adata = fitted([{(j, j + 1): (0.3 - j / 100, 1) for j in range(0, 20, 2)}] * 4, genes=24)
    for name in ("_crowd", "_explorer.contents"):
        monkeypatch.setattr(f"plnetworks.pl.{name}.MOST_GENES", 8)
    with pytest.warns(UserWarning, match="strongest 4 of 10 edges. It has 8 of the 24 genes"):
        assert held(adata)["genes"]["name"] == list(adata.var_names[:8])
    monkeypatch.setattr("plnetworks.pl._explorer.contents._BYTES", 50)
    with pytest.warns(UserWarning, match="strongest 2 of 10 edges"):
        assert len(held(adata)["values"]) * 3 / 4 < 50


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"condition": "State"}, KeyError, "Did you mean 'state'"),
        ({"condition": "cell"}, ValueError, "one value to each group"),
        ({"condition": "out.html"}, TypeError, "pass path='out.html'"),
        ({"tests": "cell"}, KeyError, "Did you mean 'cells'"),
        ({"key": "cells"}, ValueError, "Pass tests='cells' and key='simultaneous_networks'"),
        ({"genes": ["Gene1"]}, KeyError, "Did you mean 'gene1'"),
        ({"where": {"state": "sick"}}, KeyError, "'well', 'ill'"),
        ({"max_edges": 0}, ValueError, "max_edges"),
        ({"min_probability": 2}, ValueError, "min_probability"),
        ({"path": "fit.h5ad"}, ValueError, "must end in .html"),
    ],
)
def test_bad_options_are_named_and_write_nothing(options, error, match, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = studied()
    adata.obs["cell"] = range(8)
    with pytest.raises(error, match=match):
        pl.pl.explore(adata, **{"path": "networks.html", **options})
    assert not list(tmp_path.iterdir())


def test_without_bokeh_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(ImportError, match="pip install bokeh"):
        pl.pl.explore(fitted())


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("store/format_version_[12].h5ad")), ids=lambda p: p.stem
)
def test_files_of_earlier_releases_are_shown_with_their_tests(path):
    adata = ad.read_h5ad(path)
    [test] = next(test["contrasts"] for test in held(adata, fdr=1)["tests"] if test["test"]["of"] == "pair")
    assert test["n_found"] == len(pl.get.differential_edges(adata).dropna(subset="pval"))
    assert "another" not in test["contrast"]
