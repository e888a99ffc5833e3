"""The EM under a normal prior: E-steps on a shard's cells, in turn with the M-steps of some `Ascent`s."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._kernels.dense import at_once, mirror
from ..._kernels.estep import admm
from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, Shard
from ..._sums import add_up
from .. import tuning
from ..core import em
from ..core.basis import INTERCEPT, TERMS
from ..core.batches import side_by_side
from ..core.estep import Posterior
from ..core.margins import coefficient_equations, limited
from ..core.matrices import Dense, Matrices
from ..core.summaries import Correlated, GeneMoments, Parameters
from .ascent import Ascent, Moments, Trial


class Latents:
    """A shard's cells under networks, from the fit of independent genes onward. Groups go by their position in it.

    The coefficients of the terms take a Newton step with each E-step. Those of the size stay as they were fitted.
    """

    def __init__(self, shard: Shard, posterior: Held[Posterior], margins: Parameters) -> None:
        self.posterior, self._alone = shard[posterior], margins.take(shard.cells.groups)
        #: K x F x p and K x p, as of each group's last E-step.
        self.coefficients, self.diagonal = self._alone.coefficients.copy(), self._alone.diagonal.copy()
        self._shift, self._step = np.zeros((2, *self.coefficients.shape))
        self._weight, self._reliability = np.ones(self.diagonal.shape), np.zeros(self.diagonal.shape)
        self._fresh = np.ones(len(self.diagonal), bool)

    def weigh(self, weight: np.ndarray) -> None:
        """Raise each group's and gene's likelihood to this power (K x p). At 0 its counts are missing data."""
        self.coefficients += (1 - self._weight[:, None]) * (self._alone.coefficients - self.coefficients)
        self._weight, self._fresh[:], self._shift[:], self._step[:] = (
            weight * ~self.posterior.census.isolated,
            True,
            0,
            0,
        )

    def expect(self, trials: Mapping[int, Trial], network: np.ndarray) -> dict[int, Moments]:
        """An E-step for the groups whose `network` is among the trials, and each network's sums."""
        groups, width = np.flatnonzero(np.isin(network, list(trials))), at_once(self.posterior.genes)
        return add_up(self._batch(trials, network, groups[k : k + width]) for k in range(0, len(groups), width))

    def _batch(self, trials: Mapping[int, Trial], network: np.ndarray, groups: np.ndarray) -> dict[int, Moments]:
        posterior, weight, (names, rows) = self.posterior, self._weight[groups], np.unique(network[groups], False, True)
        diagonal, stretch, solver, cross, matrices, stride = zip(
            *(trials[name] for name in names.tolist()), strict=True
        )
        row, widen, diagonal = np.zeros_like(network), np.ones(self.diagonal.shape), np.array(diagonal)[rows]
        diagonal, fresh = diagonal * self._alone.diagonal[groups], self._fresh[groups, None]
        # As far as the prior decides a variance, that follows 1 / Ω_jj.
        follow = np.array(stretch)[rows] * (self.diagonal[groups] / diagonal) ** (1 - self._reliability[groups])
        row[groups], widen[groups], self.diagonal[groups] = rows, np.where(fresh, 1, follow), diagonal
        self.coefficients[groups] += self._step[groups]
        means, logs = self.coefficients.copy(), np.log(weight.clip(np.exp(tuning.MISSING_LOG_RATE)))
        means[groups, INTERCEPT] += logs * ~posterior.census.isolated[groups]

        chunks, terms = posterior.chunks(groups), len(means[0, TERMS])
        whole = isinstance(matrices[0], Dense)  # then the kernel adds up the matrices, while the cells are in its cache
        grams = np.zeros((2, len(chunks) * whole, posterior.genes, posterior.genes), posterior.real)
        found = posterior.update(
            Parameters(means, self.diagonal, self._shift, np.ones(widen.shape)),
            groups,
            tuning.WARM_PASSES,
            solver=solver,
            bound=True,
            scores=terms,
            grams=grams if whole else False,
            correlated=Correlated(row, [own for own in cross if own is not None], widen, self._weight),
        ).take(groups)
        cells, self._fresh[groups] = posterior.cells.n_cells[groups], False
        self._plan(groups, found)

        # EM's step for the terms is as good as taken, so the objective and T are those that follow it.
        regression = (self._shift[groups, TERMS] * np.sqrt(cells[:, None] * diagonal)[:, None]).astype(posterior.real)
        single = found.bound[:, admm.POISSON] - weight * (posterior.census.mean_counts[groups] * logs)
        single += (found.bound[:, admm.LOG_VARIANCE] + np.log(diagonal) + 1) / 2
        single -= weight * posterior.log_factorials[groups]
        prior = np.square(self.coefficients[groups, TERMS][:, 1:]).sum((1, 2)) / (2 * tuning.SIZE_SD**2)
        rest, reliability = cells * single.sum(1) - prior, found.products[:, admm.RELIABILITY, INTERCEPT]
        force = (reliability - found.scores[:, admm.FORCE]) / 2

        def total(n: int) -> Moments:
            own, (first, *others) = rows == n, np.flatnonzero(row[chunks[:, 0]] == n)
            if whole:
                for other in others:
                    grams[:, first] += grams[:, other]
                means, spreads, sample = mirror(grams[0, first]), mirror(grams[1, first]), ()
            else:
                means, spreads, sample = self._sampled(groups[own], matrices[n], stride[n])
            means -= matrices[n].gram(regression[own].reshape(-1, posterior.genes))
            sums = cells[own] @ reliability[own], cells[own] @ force[own], rest[own].sum()
            return Moments(int(cells[own].sum()), means, spreads, sample, *sums, posterior.rounding[groups[own]].sum())

        return dict(zip(names.tolist(), threads.each(total, range(len(names)), 5 * posterior.genes**2), strict=True))

    def _sampled(self, groups: np.ndarray, matrices: Matrices, stride: int) -> tuple[np.ndarray, np.ndarray, Any]:
        """The sums of μ μ' and of s s' over some groups' cells, and the μ of one cell in each `stride`."""
        posterior, roots = self.posterior, np.sqrt(self.diagonal).astype(self.posterior.real)

        def of_chunk(chunk: np.ndarray) -> np.ndarray:
            both = posterior.residual[chunk[1] : chunk[2]], np.sqrt(posterior.variance[chunk[1] : chunk[2]])
            return np.array([matrices.gram(own) for own in both]) * matrices.outer(roots[chunk[0]])

        means, spreads = np.sum(threads.each(of_chunk, posterior.chunks(groups, short=True)), 0)
        return means, spreads, tuple(posterior.residual[posterior.cells.rows(k)][::stride] * roots[k] for k in groups)

    def _plan(self, groups: np.ndarray, found: GeneMoments) -> None:
        cells, census = self.posterior.cells.n_cells[groups], self.posterior.census.take(groups)
        information, right = coefficient_equations(found, self.diagonal[groups], self.coefficients[groups], cells)
        step = right / information[..., 0] if right.shape[2] == 1 else np.linalg.solve(information, right[..., None])
        self._shift[groups], self._step[groups] = limited(step.reshape(right.shape), found, census)
        self._reliability[groups] = found.products[:, admm.RELIABILITY, INTERCEPT].clip(0, 1)

    def fourth_moments(self, k: int, matrices: Matrices) -> np.ndarray:
        """On the pairs: the sum over a group's cells of μ_i² μ_j², on the scale of Θ."""
        return matrices.at(matrices.gram(np.square(self.posterior.standardised(k, self.diagonal[k]))))

    def pooled_fourth_moments(self, matrices: Matrices, network: np.ndarray) -> dict[int, np.ndarray]:
        """The same, for the groups of each network."""

        def of_group(k: int) -> dict[int, np.ndarray]:
            return {int(network[k]): self.fourth_moments(k, matrices)}

        return add_up(side_by_side(of_group, range(len(network)), self.posterior.genes))

    def plain_elbo(self, ascents: Mapping[int, Ascent]) -> dict[int, float]:
        """Some groups' ELBOs with R = I, as the published priors have them. Each group has an ascent of its own."""
        trials = dict(zip(ascents, threads.each(_plain, ascents.values()), strict=True))
        self._fresh[list(ascents)] = True
        sums = self.expect(trials, self.posterior.everyone)

        def elbo(k: int) -> float:
            own, matrices, unit = sums[k], ascents[k].matrices, ascents[k].point.unit[0]
            trace = 2 * matrices.at(own.means) @ unit.astype(float)
            trace += matrices.diagonal(own.means + own.spreads).sum(dtype=float)
            prior = np.square(self.coefficients[k, TERMS][1:]).sum() / (2 * tuning.SIZE_SD**2)
            return own.rest + prior + (own.cells * ascents[k].determinants[0] - trace) / 2

        return {k: elbo(k) for k in ascents}


def _plain(ascent: Ascent) -> Trial:
    matrices, diagonal = ascent.matrices, ascent.point.diagonal[0]
    unit = matrices.of(ascent.point.unit[0], 1)
    solver = matrices.solver(unit, tuning.ADMM_STEP)
    return Trial(diagonal, np.ones_like(diagonal), solver, None, matrices, tuning.CURVATURE_CELLS)


def climb(
    ascents: Sequence[Ascent],
    networks: Sequence[Sequence[int]],
    expect: Callable[[dict[int, Trial]], dict[int, Moments]],
    schedule: em.Schedule,
    stage: str,
) -> em.Run:
    """Run the ascents side by side. `networks` names each one's networks, as `expect` knows them."""
    last: list[list[Moments]] = [[] for _ in ascents]

    def step(running: np.ndarray, plain: np.ndarray) -> em.Round:
        active, report = np.flatnonzero(running).tolist(), np.zeros((3, len(ascents)))
        threads.each(lambda a: last[a] and ascents[a].propose(last[a]), active)
        found = expect({name: own for a in active for name, own in zip(networks[a], ascents[a].trials, strict=True)})

        def advance(a: int) -> None:
            last[a] = [found[name] for name in networks[a]]
            objective, change = ascents[a].advance(last[a])
            report[:, a] = change, objective, sum(own.rounding for own in last[a]) + ascents[a].given_up

        with np.errstate(all="ignore"):  # a breakdown shows in the objective
            threads.each(advance, active)
        return em.Round(report[0], report[1], report[2], {a: "" for a in active if not np.isfinite(report[1, a])})

    return em.run(step, len(ascents), schedule, stage)
