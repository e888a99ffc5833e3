"""Counts from known networks."""

from collections.abc import Sequence
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import linalg, sparse

from .._model.planning.drawing import MAX_LOG_RATE
from ..tl._planning import numbers
from . import _truth

#: For each kind: its default similarity (None where the graph model fixes it) and its default strength.
_DEFAULTS = {
    "droplet": (0.8, 1.0),
    "erdos_renyi": (0.6, 1.0),
    "block": (0.8, 0.6),
    "hub": (0.8, 0.6),
    "scale_free": (None, 0.6),
    "small_world": (None, 0.6),
    "multinomial": (0.6, 1.0),
}


def simulate(
    kind: Literal["droplet", "erdos_renyi", "block", "hub", "scale_free", "small_world", "multinomial"] = "droplet",
    *,
    n_groups: int | None = None,
    n_cells: int | Sequence[int] = 200,
    n_genes: int = 40,
    similarity: float | None = None,
    strength: float | None = None,
    depth: float = 1.0,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Simulate counts for several groups, with the true networks attached.

    Fit the result with `groupby="group", size_factors="size_factor"`: with so few genes, a cell's total is a poor
    measure of its depth.

    Parameters
    ----------
    kind
        `"droplet"` is like real donors: low counts, cells of unequal depth, and edges that keep their sign from group
        to group. The others are the simulations of Ge & Li (2024), where each group draws its signs anew: the graph
        families `"erdos_renyi"`, `"block"`, `"hub"`, `"scale_free"` and `"small_world"`, and `"multinomial"`, which
        has Erdős-Rényi graphs but spreads a fixed total of `2 * n_genes` counts over each cell's genes.
    n_groups
        The number of groups. By default 6, or the length of `n_cells`. The paper's usual setting is 30 groups of 100
        cells, with 40 genes.
    n_cells
        The number of cells in every group, or one number for each group.
    n_genes
        The number of genes: at least 2, and at least 10 for the block, hub, scale-free and small-world graphs.
    similarity
        The chance that a group has any given edge of the underlying graph (the paper's *s* for Erdős-Rényi graphs).
        By default 0.6 for `"erdos_renyi"` and `"multinomial"`, and 0.8 for `"droplet"`, `"block"` and `"hub"`. The
        scale-free and small-world graphs do not take it.
    strength
        A factor on the weight of every edge (the paper's *s* for the block, hub, scale-free and small-world graphs).
        By default 0.6 for those four, and 1 otherwise. With 0 there are no edges.
    depth
        A factor on the expected counts.
    rng
        A seed or a generator.

    Returns
    -------
    Counts of the genes `gene0`, `gene1`, ... in `X`. `obs` holds `group` (`g0`, `g1`, ...) and the true `size_factor`.
    `uns["true_precision"][group]` is that group's precision matrix, sparse, over all the simulated genes.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate("hub", n_cells=[100, 50], n_genes=20)
    >>> adata.obs["group"].value_counts().to_dict()
    {'g0': 100, 'g1': 50}
    >>> adata.uns["true_precision"]["g1"].shape
    (20, 20)
    """
    if not isinstance(kind, str) or kind not in _DEFAULTS:
        raise ValueError(f"kind={kind!r} is unknown. Choose from {', '.join(map(repr, _DEFAULTS))}.")
    cells_of_each = cells_by_group(n_groups, n_cells, 6).tolist()
    (n_genes,) = numbers("n_genes", [n_genes], least=2 if kind in ("droplet", "erdos_renyi", "multinomial") else 10)
    similarity, strength = _shape_of_graphs(kind, similarity, strength)
    numbers("depth", [depth])

    generator = np.random.default_rng(rng)
    if kind == "droplet":
        precisions = _truth.droplet(n_genes, similarity, strength, generator)
        gene_level, group_sd, depth_sd = generator.normal(0.5, 1, n_genes), 0.2, 0.4
    else:
        precisions = _truth.published(kind, n_genes, similarity, strength, generator)
        gene_level, group_sd, depth_sd = np.zeros(n_genes), 1.0, 0.0

    truth, counts, size_factors = {}, [], []
    for k, (size, precision) in enumerate(zip(cells_of_each, precisions, strict=False)):
        noise = linalg.solve_triangular(linalg.cholesky(precision), generator.standard_normal((n_genes, size))).T
        size_factor = generator.lognormal(0, depth_sd, size)
        log_rate = generator.normal(gene_level, group_sd) + np.log(depth * size_factor)[:, None] + noise
        rate = np.exp(np.minimum(log_rate, MAX_LOG_RATE))
        if kind == "multinomial":
            drawn = generator.multinomial(round(2 * n_genes * depth), rate / rate.sum(axis=1, keepdims=True))
        else:
            drawn = generator.poisson(rate)
        truth[f"g{k}"] = sparse.csr_matrix(precision)
        counts.append(sparse.csr_matrix(drawn))
        size_factors.append(size_factor)

    group = pd.Categorical.from_codes(np.repeat(np.arange(len(cells_of_each)), cells_of_each), categories=list(truth))
    cells = [f"cell{i}" for i in range(len(group))]
    return AnnData(
        sparse.vstack(counts, format="csr"),
        obs=pd.DataFrame({"group": group, "size_factor": np.concatenate(size_factors)}, index=cells),
        var=pd.DataFrame(index=[f"gene{j}" for j in range(n_genes)]),
        uns={"true_precision": truth},
    )


def cells_by_group(n_groups: int | None, n_cells: int | Sequence[int], usual: int) -> np.ndarray:
    """Each group's number of cells, checked. One number for all gives the `usual` number of groups."""
    given = numbers("n_cells", n_cells, least=1)
    if n_groups is None:
        n_groups = len(given) if np.ndim(n_cells) else usual
    numbers("n_groups", [n_groups], least=1)
    if np.ndim(n_cells) and n_groups != len(given):
        raise ValueError(f"n_cells has {len(given)} numbers but n_groups={n_groups}. Leave n_groups out.")
    return np.broadcast_to(given, n_groups)


def _shape_of_graphs(kind: str, similarity: float | None, strength: float | None) -> tuple[float, float]:
    """Similarity and strength, checked, with the kind's defaults filled in."""
    usual_similarity, usual_strength = _DEFAULTS[kind]
    if similarity is None:
        similarity = usual_similarity or 1.0
    elif usual_similarity is None:
        raise ValueError(f"kind={kind!r} does not take similarity: its graph model fixes it. Leave it out.")
    if not (isinstance(similarity, Real) and 0 < similarity <= 1):
        raise ValueError(f"similarity must be above 0 and at most 1, not {similarity!r}.")
    if strength is None:
        strength = usual_strength
    if not (isinstance(strength, Real) and 0 <= strength < np.inf):
        raise ValueError(f"strength must be a number of 0 or more, not {strength!r}.")
    return similarity, strength
