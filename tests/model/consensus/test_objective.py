"""The objective that a fit climbs, beside a plain ELBO plus log prior that has a posterior of its own."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pytest
from fitting import fitted, from_networks, network, precisions
from reference import estep
from scipy import stats

import plnetworks as pl
from plnetworks._model import tuning
from plnetworks._model.consensus.ascent import Ascent, NormalPrior
from plnetworks._model.consensus.climb import Latents
from plnetworks._model.core.basis import TERMS

pytestmark = pytest.mark.filterwarnings("ignore:.*no counts:UserWarning")
GENES, CELLS = 6, 120
CHAIN = {(j, j + 1): 0.45 for j in range(GENES - 2)}
CASES = {
    "one pool": ({}, {}),
    "two pools": ({"share_within": "site", "covariates": "x"}, {}),
    "few pairs": ({}, {"FREE_PAIRS": 0, "PAIRS_A_GENE": 1}),
    "sparse matrices": ({"covariates": "x"}, {"FREE_PAIRS": 0, "PAIRS_A_GENE": 1, "SPARSE_GENES": 0}),
}


@dataclass(frozen=True)
class State:
    """The parameters after a step that was kept."""

    reported: float
    prior: NormalPrior
    #: Networks x (pairs + genes): Θ_ij, and then the log of Ω_jj over that of independent genes.
    coordinates: np.ndarray
    coefficients: np.ndarray
    #: The groups of each network. For each group: its counts, features, weights, and Ω_jj of independent genes.
    members: list
    data: list

    def groups(self, n):
        values, logs = np.split(self.coordinates[n], [-GENES])
        unit = np.eye(GENES)
        unit[self.prior.pairs.ends] = unit[self.prior.pairs.ends[::-1]] = values
        for k in self.members[n]:
            counts, features, weight, alone = self.data[k]
            root = np.sqrt(alone * np.exp(logs))
            yield counts, features @ self.coefficients[k], unit * np.outer(root, root), weight

    @cached_property
    def posteriors(self):
        return [estep.correlated_posteriors(list(self.groups(n))) for n in range(len(self.members))]

    def log_prior(self):
        """Less its value at the mode."""
        away, variance, total = self.coordinates - self.prior.mean, self.prior.variance, 0
        for values, spread in zip(away.T[:-GENES], np.sqrt(variance.T[:-GENES]), strict=True):
            if spread.any():
                total -= values @ np.linalg.solve(self.prior.correlation * np.outer(spread, spread), values) / 2
        shape, logs = 1 / variance[:, -GENES:], away[:, -GENES:]
        total += np.sum(
            stats.loggamma.logpdf(logs + np.log(shape), shape) - stats.loggamma.logpdf(np.log(shape), shape)
        )
        effects = self.coefficients[np.concatenate(self.members), TERMS][:, 1:]
        return total - np.square(effects / tuning.SIZE_SD).sum() / 2

    def objective(self, posteriors=None):
        return self.log_prior() + sum(
            estep.elbo(counts, mean, precision, *own, weight)
            for n, found in enumerate(posteriors or self.posteriors)
            for (counts, mean, precision, weight), own in zip(self.groups(n), found, strict=True)
        )

    def gradient(self, name, index):
        """By central differences. The posterior is at its optimum, so it need not follow."""
        step = np.zeros_like(getattr(self, name))
        step[index] = 1e-5
        up, down = (replace(self, **{name: getattr(self, name) + own}) for own in (step, -step))
        return (up.objective(self.posteriors) - down.objective(self.posteriors)) / 2e-5


def simulated():
    """Gene 0 has no links in the last of four groups, so its counts there have less weight in the centre."""
    rng, networks = np.random.default_rng(0), [network(GENES, CHAIN)] * 3 + [network(GENES, CHAIN | {(0, 1): 0})]
    size, x = rng.normal(0, 0.4, (2, 4 * CELLS))
    adata = from_networks(networks, CELLS, np.linspace(2, -0.5, GENES) + (size + 0.5 * x)[:, None])
    adata.obs = adata.obs.assign(size_factor=np.exp(size), x=x, site=np.repeat(list("abaa"), CELLS))
    return adata


@cache
def climbed(case):
    """A tight fit, and the states on the way: of the centres, and then of each group."""
    (options, constants), held, paths = CASES[case], [], {}
    pools = [[0, 2, 3], [1]] if "share_within" in options else [[0, 1, 2, 3]]
    start, advance = Latents.__init__, Ascent.advance

    def recorded(ascent, moments):
        (objective, change), [latents] = advance(ascent, moments), held
        path, cells = paths.setdefault(ascent, []), latents.posterior.cells
        position, features = list(paths).index(ascent), latents.posterior.design.features
        data = [
            (cells.counts[rows].astype(float), features[rows], latents._weight[k].copy(), latents._alone.diagonal[k])
            for k, rows in enumerate(cells.slices)
        ]
        if np.isfinite(change):
            parameters = ascent.point.coordinates, latents.coefficients.copy()
            path.append(State(objective, ascent.prior, *parameters, [[position - 1]] if position else pools, data))
        return objective, change

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Latents, "__init__", lambda latents, *rest: held.append(latents) or start(latents, *rest))
        patch.setattr(Ascent, "advance", recorded)
        for name, value in constants.items():
            patch.setattr(tuning, name, value)
        return fitted(simulated(), prior="consensus", tol=1e-5, **options), list(paths.values())


def test_the_cases_have_a_lesser_weight_correlated_pools_and_pairs_that_are_not_free():
    one, two, few, _ = (climbed(case)[1][0][-1] for case in CASES)
    assert one.data[3][2][0] < 0.8 < one.data[0][2][0]
    assert two.prior.correlation[0, 1] > 0.3
    assert len(few.prior.pairs) == GENES < len(one.prior.pairs)


@pytest.mark.parametrize("case", CASES)
def test_the_reported_objective_is_the_elbo_plus_the_log_prior(case):
    result, (centres, *groups) = climbed(case)
    last = pl.get.convergence(result).groupby(["stage", "pool"], observed=True)["objective"].last()
    np.testing.assert_allclose(last["centres"], centres[-1].objective(), rtol=0, atol=0.01)
    assert last["groups"].sum() == pytest.approx(sum(path[-1].objective() for path in groups), abs=0.01)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("which", [0, 4], ids=["centres", "a group"])
def test_it_has_no_gradient_at_a_tight_fit(case, which):
    """A gradient's standard error is about 10."""
    state = climbed(case)[1][which][-1]
    gradient = [state.gradient("coordinates", tuple(index)) for index in np.argwhere(state.prior.variance > 0)]
    terms = [
        [state.gradient("coefficients", (3, t, j)) for j in range(GENES)]
        for t in range(len(state.coefficients[3, TERMS]))
    ]
    np.testing.assert_allclose(gradient + terms[0], 0, atol=0.05)
    # EM's part of a covariate's step leaves out the prior, whose pull is about 0.5. So a part of that remains.
    np.testing.assert_allclose(terms[1:], 0, atol=0.25)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("which", [0, 4], ids=["centres", "a group"])
def test_it_rises_with_each_step_that_is_kept(case, which):
    path = climbed(case)[1][which]
    plain = [state.objective() for state in path[:8]]
    assert plain[-1] > plain[0] + 0.1
    assert np.diff(plain).min() > -1e-3
    assert np.diff([state.reported for state in path]).min() > -1e-3


def test_a_fall_that_no_step_caused_does_not_keep_the_fit_from_its_optimum(monkeypatch):
    advance, rounds = Ascent.advance, Counter()

    def lowered(ascent, moments):
        rounds[ascent] += 1
        return advance(ascent, [replace(own, rest=own.rest - 0.5 * (rounds[ascent] > 4)) for own in moments])

    expected = climbed("one pool")[0]
    monkeypatch.setattr(Ascent, "advance", lowered)
    found = fitted(simulated(), prior="consensus", tol=1e-5, max_iter=100)
    assert pl.get.summary(found)["converged"].all()
    np.testing.assert_allclose(precisions(found), precisions(expected), atol=0.01)
