"""The explorer, in a real browser and by real clicks."""

import csv
import io
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from handmade import fitted, random_groups
from studied import studied

import plnetworks as pl

pytest.importorskip("bokeh", reason="the explorer needs the extra `explore`")

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
#: Where Bokeh has drawn a point of the layout, in the window.
PIXELS = """([x, y]) => {
    const view = Bokeh.index.roots[0], box = view.canvas_view.el.getBoundingClientRect();
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
}"""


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
    """Someone with the page open."""

    def __init__(self, page, frame):
        self.page, self.frame = page, frame
        frame.wait_for_selector("body[data-ready]")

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

    def click(self, *genes):
        """Click a gene, or halfway between two."""
        places = self.places()
        self.page.mouse.click(*self.frame.evaluate(PIXELS, np.mean([places[gene] for gene in genes], axis=0).tolist()))
        self.frame.wait_for_function(
            "text => document.querySelector('aside h2')?.textContent == text", arg=" – ".join(genes)
        )

    def rows(self, table):
        rows = self.frame.locator(f"#{table} tbody tr").all()
        return [[text for text in row.locator("th, td").all_text_contents() if text] for row in rows]

    def download(self):
        with self.page.expect_download() as started:
            self.frame.click("#download")
        return list(csv.DictReader(io.StringIO(started.value.path().read_text("utf-8-sig"))))


@pytest.fixture
def visit(browser, tmp_path):
    """Opens an explorer offline. The test fails if it complains or asks for anything."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 800}, offline=True), []
    context.set_default_timeout(60_000)
    page, path = context.new_page(), tmp_path / "networks.html"
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))

    def open_page(adata, *, notebook=False, **options):
        if notebook:
            path.write_text("<!DOCTYPE html><meta charset=utf-8>" + pl.pl.explore(adata)._repr_html_() * 2, "utf-8")
        else:
            assert pl.pl.explore(adata, path=path, **options) is None
        page.goto(path.as_uri())
        return Visitor(page, page.frames[-1])

    yield open_page
    context.close()
    assert faults == []


ORANGE, BLUE, GREY = "#D55E00", "#0072B2", "#BBBBBB"


def test_a_gene_is_found_or_clicked_and_shows_only_its_neighbours(visit):
    visitor = visit(studied())
    page = visitor.page
    assert set(visitor.lines()) == {"01", "12", "34"}
    visitor.click("gene1")
    assert set(visitor.lines()) == {"01", "12"}
    assert visitor.rows("edges") == [["gene0", "+0.250", "0.82"], ["gene2", "+0.250", "0.73"]]
    page.click("#everything")
    assert len(visitor.lines()) == 3
    page.type("#search", "NE3")
    page.click("#matches >> text=gene3")
    assert set(visitor.places()) == {"gene3", "gene4"}
    page.fill("#search", "gene5")
    page.keyboard.press("Enter")
    assert (list(visitor.places()), visitor.lines()) == (["gene5"], {})
    page.fill("#search", "absent")
    assert "No such gene" in page.inner_text("#matches")


def test_groups_and_conditions_share_one_layout_and_obey_the_thresholds(visit):
    adata = studied()
    visitor = visit(adata)
    page, start, seen = visitor.page, visitor.places(), {}
    for _ in range(7):
        page.click("#next")
        assert visitor.places().items() <= start.items()
        seen[page.inner_text("#title")] = " ".join(sorted(visitor.lines()))
    assert list(seen) == ["well", "ill", "d0", "d1", "d2", "d3", "shared network"]
    assert [seen[name] for name in ("well", "ill", "d2")] == ["01 12 24 34", "01 12 34", "01 34"]
    page.select_option("#network", label="d0")
    assert visitor.lines() == {"01": ORANGE, "12": ORANGE, "34": ORANGE, "24": BLUE}
    page.fill("#probability", "0.9")
    assert set(visitor.lines()) == {"01", "12", "34"}
    page.fill("#strength", "0.2")
    assert set(visitor.lines()) == {"01", "12"}
    page.locator("#probability").click(position={"x": page.locator("#probability").bounding_box()["width"] - 2, "y": 8})
    assert set(visitor.lines()) == {"01"}


def test_an_edge_shows_its_value_in_every_group_by_condition(visit):
    visitor = visit(studied())
    visitor.click("gene1", "gene2")
    assert visitor.rows("values") == [
        ["well (mean)", "+0.150"],
        ["d0", "+0.200", "0.90"],
        ["d2", "+0.100", "0.40"],
        ["ill (mean)", "+0.150"],
        ["d1", "+0.300", "0.56"],
        ["d3", "0.000", "–"],
    ]
    assert list(visitor.lines("chosen")) == ["12"]


def test_modules_and_tests_colour_the_network(visit):
    visitor = visit(studied())
    page = visitor.page
    assert sorted(visitor.layer("genes")["colour"].value_counts()) == [2, 3]
    page.select_option("#colour", label="nothing")
    assert visitor.layer("genes")["colour"].nunique() == 1

    page.select_option("#test", label="state: partial correlations")
    assert visitor.lines() == {"01": BLUE, "12": GREY, "34": GREY}
    visitor.click("gene0", "gene1")
    assert "difference −0.300, adjusted p 0.003" in page.inner_text("#details")
    assert [row[1] for row in visitor.rows("estimates")] == ["+0.438", "+0.500", "+0.375", "+0.125", "+0.250", "0.000"]
    page.select_option("#test", label="cells: correlations")
    page.check("#unlinked")
    assert visitor.lines("unlinked") == {"05": ORANGE}
    assert "these samples only" in page.inner_text("#legend")
    assert [(row["target"], row["partial_correlation"], row["pval_adj"]) for row in visitor.download()][-1] == (
        "gene5",
        "",
        "0.0002",
    )

    page.keyboard.press("Escape")
    page.select_option("#test", label="state: modules")
    assert (visitor.lines(), visitor.lines("unlinked")) == ({"01": GREY, "12": GREY, "34": ORANGE}, {})
    page.click("#details >> text=2: gene3, gene4")
    assert set(visitor.lines()) == {"34"}
    assert "difference +0.250, adjusted p 2e-4" in page.inner_text("#details")


def test_the_download_agrees_with_the_readers(visit):
    adata = fitted(random_groups(0, 5, 40, 0.1), genes=40)
    visitor = visit(adata)
    visitor.page.fill("#probability", "0.6")
    shared = pl.get.edge_frequency(adata, min_probability=0.6).query("frequency >= 0.5")
    for name, expected in {"shared network": shared, "d3": pl.get.edges(adata, "d3", min_probability=0.6)}.items():
        visitor.page.select_option("#network", label=name)
        found, expected = (
            t.set_index(["source", "target"]).sort_index() for t in (pd.DataFrame(visitor.download()), expected)
        )
        assert found.index.equals(expected.index)
        columns = ["partial_correlation", "probability"]
        np.testing.assert_allclose(found[columns].astype(float), expected[columns], atol=1e-4)


def test_names_stay_text(visit):
    genes = [
        "</script><script>alert(1)</script>",
        "=1+1",
        '<img src=x onerror="alert(2)">',
        "$$\\x$$ $script",
        "@β,'\"",
        "<!--",
    ]
    donors, levels = ["+SUM(A1)", "</option><b>", "-1", "__proto__"], ("<i>well", "=ill&amp;")
    visitor = visit(studied(genes, donors, levels))
    page = visitor.page
    assert set(visitor.places()) == set(genes[:5])
    assert page.locator("#network option").all_text_contents() == ["shared network", *levels, *donors]
    page.select_option("#network", label=donors[0])
    rows = visitor.download()
    assert {row["network"] for row in rows} == {"'+SUM(A1)"}
    assert {row[end] for row in rows for end in ("source", "target")} == {
        genes[0],
        "'=1+1",
        *genes[2:4],
        "'" + genes[4],
    }
    assert rows[-1]["partial_correlation"] == "-0.1"
    visitor.click(genes[2])
    page.click("#edges tbody tr")
    assert [row[0] for row in visitor.rows("values")][:3] == ["<i>well (mean)", donors[0], donors[2]]
    assert page.locator("img, i, option b").count() == 0


def test_symbols_are_shown_and_either_name_finds_a_gene(visit):
    adata = studied()
    adata.var["symbol"] = list("ABCDEF")
    visitor = visit(adata, gene_symbols="symbol", genes=["A", "gene1", "C"], tests=[])
    assert set(visitor.places()) == set("ABC")
    assert visitor.page.is_hidden("#test")
    visitor.page.fill("#search", "gene2")
    visitor.page.keyboard.press("Enter")
    assert [(row["target"], row["target_id"]) for row in visitor.download()] == [("C", "gene2")]


def test_a_notebook_can_hold_several(visit):
    visitor = visit(studied(), notebook=True)
    visitor.frame.click("#next")
    assert [frame.inner_text("#title") for frame in visitor.page.frames[1:]] == ["shared network", "well"]
    assert len(visitor.download()) == 4


@pytest.mark.parametrize("groups", [[{}, {}], [{(0, 1): (0.3, 1)}]], ids=["no edges", "one group"])
def test_the_least_of_fits_opens(visit, groups):
    assert len(visit(fitted(groups)).download()) == len(groups[0])


def test_a_large_fit_keeps_its_strongest_edges_and_says_so(visit, tmp_path):
    adata = fitted(random_groups(0, 50, 300, 0.25), genes=300)
    with pytest.warns(UserWarning, match=r"strongest 10,000 of 11,\d+ edges"):
        visitor = visit(adata)
    assert (tmp_path / "networks.html").stat().st_size < 15e6
    assert "strongest 10,000 of" in visitor.page.inner_text("#notes")
    strongest = pl.get.edge_frequency(adata).query("frequency >= 0.5")["partial_correlation"].abs().nlargest(500)
    found = [abs(float(row["partial_correlation"])) for row in visitor.download()[:500]]
    np.testing.assert_allclose(found, strongest, atol=1e-4)


def test_pairs_that_differ_share_the_room_with_the_strongest_edges():
    with pytest.warns(UserWarning, match="strongest 1 of 4 edges. To hold"):
        pl.pl.explore(studied(), tests="cells", max_edges=2)


def test_the_tests_outlast_a_renaming_of_the_groups(visit):
    adata = studied()
    adata.obs["donor"] = adata.obs["donor"].str.upper()
    visitor = visit(adata)
    visitor.page.select_option("#test", index=1)
    visitor.click("gene0", "gene1")
    assert [row[0] for row in visitor.rows("estimates")][:3] == ["well (mean)", "d0", "d2"]


def test_the_wheel_zooms_and_a_search_comes_back_to_its_gene(visit):
    visitor = visit(studied())
    start = visitor.places()
    visitor.page.mouse.move(*visitor.frame.evaluate(PIXELS, start["gene0"]))
    for _ in range(8):
        visitor.page.mouse.wheel(0, -300)
        visitor.layer("labels")
    assert list(visitor.places()) == ["gene0"]
    visitor.page.fill("#search", "gene3")
    visitor.page.keyboard.press("Enter")
    visitor.click("gene3", "gene4")


def test_a_quantity_is_cut_into_thirds(visit):
    adata = fitted([{(0, 1): (0.3, 1)}] * 10)
    adata.obs["age"] = np.repeat([*range(90, 0, -10), np.nan], 2)
    visitor = visit(adata, condition="age")
    visitor.click("gene0", "gene1")
    rows = [row[0] for row in visitor.rows("values")]
    assert rows[::4] == ["age = 10 to 30 (mean)", "age = 40 to 60 (mean)", "age = 70 to 90 (mean)", "no age (mean)"]
    assert rows[1:4] == ["d6", "d7", "d8"]


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"condition": "State"}, KeyError, "Did you mean 'state'"),
        ({"condition": "cell"}, ValueError, "one value to each group"),
        ({"condition": "out.html"}, TypeError, "pass path='out.html'"),
        ({"tests": "cell"}, KeyError, "Did you mean 'cells'"),
        ({"key": "cells"}, ValueError, "Pass tests='cells' and key='simultaneous_networks'"),
        ({"genes": ["Gene1"]}, KeyError, "Did you mean 'gene1'"),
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
