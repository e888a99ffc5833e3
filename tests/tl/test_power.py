from dataclasses import replace
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plnetworks as pl
from plnetworks._input.design.contrast import Contrast
from plnetworks._model.comparison.estimates import Estimates
from plnetworks._model.comparison.testing import compare
from plnetworks._model.planning import power as planning

SETS = {"$first_": [f"G{j}" for j in range(5)], "second": [f"G{j}" for j in range(5, 10)]}


def cohort(donors=6, cells=300, depth=1.0, flat=0, **options):
    """Two programmes with a correlation of 0.5. The first one's level varies between donors by 0.3 doublings."""
    rng, donor = np.random.default_rng(0), np.repeat(np.arange(donors), cells)
    logs = 0.5 * (rng.normal(size=(len(donor), 2)).repeat(5, axis=1) + rng.normal(size=(len(donor), 10)))
    logs[:, :5] += 0.3 * np.log(2) * stats.zscore(np.arange(donors), ddof=1)[donor, None]
    counts = rng.poisson(depth * np.exp(np.column_stack([logs, np.full((len(donor), flat), -30)]))).astype(np.float32)
    obs = pd.DataFrame({"group": donor, "size": 1.0, "donor": donor // 2, "visit": donor % 2}).rename(index=str)
    adata = ad.AnnData(counts, obs, pd.DataFrame(index=[f"G{j}" for j in range(10 + flat)]))
    adata.X[::100, 10:] = 1
    adata.X[adata.X.sum(1) == 0, 0] = 1
    pl.tl.simultaneous_networks(adata, **{"groupby": "group", "size_factors": "size", "progress": False} | options)
    return adata


@pytest.fixture(scope="module")
def pilot():
    return cohort()


def planned(adata, **options):
    options = {"donors": 6, "cells": 100, "gene_sets": SETS, "progress": False, "copy": True} | options
    return pl.get.power(pl.tl.power(adata, **options))


def estimates(rng, groups, sets, between, sampling):
    variances = np.full((groups, sets), sampling)
    values = rng.normal(0.4, np.sqrt(between + sampling), (groups, sets))
    return Estimates(values, variances, variances, np.full(groups, 100), np.zeros((1, 1)))


@pytest.mark.parametrize("between", [0.0, 0.05**2])
def test_the_power_is_the_share_of_studies_that_the_test_gets_right(between):
    rng, arm, found = np.random.default_rng(0), np.repeat([0, 1], 5), []
    contrast = Contrast(arm[:, None] - 0.5, 1, 0 * arm, arm, np.ones((1, 1)), np.array([-0.5]))
    for _ in range(150):
        study = estimates(rng, 10, 4, between, 0.04**2)
        study.values[5:, 0] = 0.7 * rng.normal(0.4, np.sqrt(between), 5) + rng.normal(0, 0.04, 5)
        found.append(compare(contrast, study).table["pval_adj"][0] <= 0.05)
    known = planning.Pilot(*(np.full((1, 4), value) for value in (0.4, between, 100 * 0.04**2)))
    assert planning.power(study, known, 5, 100, -0.3, 0.05)[0][0, 0] == pytest.approx(np.mean(found), abs=0.08)


@pytest.mark.parametrize("change", [-0.2, 0.2])
@pytest.mark.parametrize("bound", [1.0, np.inf])
def test_one_set_with_no_counting_noise_has_the_power_of_a_t_test(bound, change):
    like = replace(estimates(np.random.default_rng(0), 2, 1, 0, 1), bound=bound)
    spread, shift = (0.05, 0.4 * change) if bound == 1 else (0.2, np.log2(1 + change))
    known = planning.Pilot(*(np.full((1, 1), value) for value in (0.4, spread**2, 1e-8)))
    power, least = planning.power(like, known, 6, 100, change, 0.05)
    spread *= np.sqrt((1 + (1 + change) ** 2) / 2) if bound == 1 else 1
    assert power[0, 0] == pytest.approx(
        stats.nct.sf(stats.t.isf(0.025, 10), 10, abs(shift) / spread * 3**0.5), abs=0.01
    )
    assert planning.power(like, known, 6, 100, least[0, 0], 0.05)[0][0, 0] == pytest.approx(0.8, abs=1e-4)
    assert least[0, 0] * change > 0
    assert planning.power(like, known, 6, 100, 0, 0.05)[0][0, 0] == pytest.approx(0.05, abs=0.003)


def test_the_smallest_change_is_found_where_the_limits_lie_far_apart():
    like = replace(estimates(np.random.default_rng(0), 2, 1, 0, 1), bound=np.inf)
    known = planning.Pilot(*(np.full((1, 1), value) for value in (0, 0.01**2, 1e-8)))
    least = planning.power(like, known, 2, 100, -0.3, 1e-4)[1][0, 0]
    assert planning.power(like, known, 2, 100, least, 1e-4)[0][0, 0] == pytest.approx(0.8, abs=1e-3)


def test_the_interval_of_the_variance_between_donors_covers_it():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        between = np.square(0.05 * rng.lognormal(0, 0.5, 3))
        low, high = np.quantile(planning.posterior(estimates(rng, 4, 3, between, 0.02**2)).between, [0.025, 0.975], 0)
        covered.append((low < between) & (between < high))
    assert 0.88 < np.mean(covered) < 1


@pytest.fixture(scope="module")
def grid(pilot):
    designs = {"donors": [8, 4], "cells": [100, 400], "depth": [0.5, 1]}
    return pl.tl.power(pilot, **designs, gene_sets=SETS, progress=False, copy=True)


def test_more_of_anything_gives_more_power(grid):
    table = pl.get.power(grid).set_index(["module", "donors", "cells", "depth"])
    assert list(table.index.unique("module")) == list(SETS)
    for axis in (1, 2, 3):
        assert (np.diff(table["power"].to_numpy().reshape(2, 2, 2, 2), axis=axis) > 0).all()
    assert ((table["power_low"] <= table["power"]) & (table["power"] <= table["power_high"])).all()
    sizes = table[["smallest_change_worst", "smallest_change", "smallest_change_best"]].dropna()
    assert len(sizes) > 8
    assert (np.diff(sizes) > 0).all()


def test_another_depth_is_like_a_pilot_at_that_depth(pilot):
    guessed, seen, usual = (
        planned(adata, donors=20, cells=30, depth=depth)["smallest_change"].mean()
        for adata, depth in ((pilot, 5), (cohort(depth=5), 1), (pilot, 1))
    )
    assert guessed == pytest.approx(seen, rel=0.15)
    assert usual < 1.3 * guessed


def test_levels_that_vary_between_donors_are_harder_and_few_donors_say_less(pilot):
    table = planned(pilot, measure="activity", cells=1000)
    assert table["power"][0] == pytest.approx(stats.nct.sf(stats.t.isf(0.0125, 10), 10, 0.515 / 0.3 * 3**0.5), abs=0.15)
    assert table["power"][1] > 0.99
    few = planned(pilot, measure="activity", cells=1000, where={"group": [1, 4]})
    assert few["smallest_change_worst"][0] < table["smallest_change_worst"][0] - 0.1


@pytest.mark.filterwarnings("ignore:The networks of .* did not converge")
def test_a_set_that_cannot_be_tested_is_named():
    pilot = cohort(donors=4, flat=2, max_iter=5)
    with pytest.warns(UserWarning, match="'flat' have too few counts"):
        assert planned(pilot, gene_sets=SETS | {"flat": ["G10", "G11"]})["module"].tolist() == list(SETS)
    with pytest.raises(ValueError, match="'flat' have too few counts"):
        planned(pilot, gene_sets={"flat": ["G10", "G11"]})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"where": {"group": 0}}, ValueError, "one group"),
        ({"change": 2}, ValueError, "No correlation matrix"),
        ({"change": -30}, ValueError, "-0.3 takes 30% away"),
        ({"change": np.nan}, ValueError, "change is a share"),
        ({"donors": [1, 4]}, ValueError, "donors must be a whole number of at least 2"),
        ({"donors": 10**12}, MemoryError, "need about"),
        ({"cells": []}, ValueError, "cells is empty"),
        ({"depth": -1}, ValueError, "depth must be a positive"),
        ({"fdr": 5}, ValueError, "fdr must be below 1"),
        ({"gene_sets": None}, KeyError, "Run tl.modules first"),
    ],
)
def test_bad_requests_are_refused(pilot, options, error, message):
    with pytest.raises(error, match=message):
        planned(pilot, copy=False, **options)
    with pytest.raises(KeyError, match=r"Run tl\.power first"):
        pl.get.power(pilot)


@pytest.mark.parametrize("options", [{"groupby": ["donor", "visit"]}, {"share_within": "visit"}])
def test_repeated_samples_and_other_kinds_of_cell_are_not_donors(options):
    adata = cohort(cells=60, **options)
    with pytest.raises(ValueError, match=r"differ in .*'visit'.*where="):
        planned(adata)
    assert planned(adata, where={"visit": 0}).attrs["pilot_groups"] == 3


def test_a_fit_along_a_number_is_a_pilot_as_a_whole():
    adata = cohort(donors=2)
    adata.obs["time"] = np.random.default_rng(0).random(adata.n_obs)
    pl.tl.simultaneous_networks(adata, "group", size_factors="size", along="time", progress=False)
    assert len(planned(adata)) == 2
    assert "time" in pl.datasets.simulate_from(adata).obs
    with pytest.raises(ValueError, match="Leave 'time' out of where"):
        planned(adata, where={"time": 0.5})


def test_the_result_is_saved_and_goes_with_its_modules(pilot, tmp_path):
    adata = pl.tl.modules(pilot, min_genes=3, copy=True)
    pl.tl.power(adata, donors=4, cells=100, progress=False)
    adata.write_h5ad(tmp_path / "saved.h5ad")
    saved = pl.get.power(ad.read_h5ad(tmp_path / "saved.h5ad"))
    pd.testing.assert_frame_equal(saved, pl.get.power(adata))
    assert saved.attrs == pl.get.power(adata).attrs
    with pytest.warns(UserWarning, match="no module"):
        pl.tl.modules(adata, min_genes=11)
    with pytest.raises(KeyError, match="again after new modules"):
        pl.get.power(adata)


@pytest.mark.parametrize("version", [2, 3])
def test_earlier_formats_are_pilots(version):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "store" / f"format_version_{version}.h5ad")
    where = {"condition": adata.obs["condition"].iloc[0]} if version == 3 else None
    assert 0 < planned(adata, gene_sets={"all": adata.var_names}, where=where, measure="activity")["power"][0] <= 1


@pytest.mark.parametrize("y", ["power", "smallest_change"])
def test_the_plot_draws_the_table(grid, y):
    ax = plt.subplots()[1]
    assert pl.pl.power(grid, "second", y=y, ax=ax) is ax
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:4]])
    np.testing.assert_allclose(
        drawn, pl.get.power(grid).query("module == 'second'").sort_values(["cells", "depth", "donors"])[y].abs()
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()][::3] == [
        "100 cells, depth × 0.5",
        "400 cells, depth × 1",
    ]
    assert pl.pl.power(grid).get_title().startswith("$first_: G0, G1, G2")
    with pytest.raises(KeyError, match="third"):
        pl.pl.power(grid, "third")
    plt.close("all")
