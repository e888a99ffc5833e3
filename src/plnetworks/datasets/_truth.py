"""Random precision matrices for the groups of a simulation."""

from collections.abc import Iterator

import networkx as nx
import numpy as np


def _mirror(matrix: np.ndarray) -> np.ndarray:
    """The symmetric matrix with the same upper triangle and a zero diagonal."""
    above = np.triu(matrix, k=1)
    return above + above.T


def _coin_flips(n_genes: int, chance: float, rng: np.random.Generator) -> np.ndarray:
    return _mirror(rng.random((n_genes, n_genes)) < chance)


def _grown(kind: str, n_genes: int, divisor: int, rng: np.random.Generator) -> np.ndarray:
    """A Barabási-Albert or Watts-Strogatz graph whose degree parameter is `n_genes / divisor`."""
    seed = int(rng.integers(2**32))
    if kind == "scale_free":
        graph = nx.barabasi_albert_graph(n_genes, n_genes // divisor, seed=seed)
    else:
        graph = nx.watts_strogatz_graph(n_genes, n_genes // divisor, p=0.5, seed=seed)
    return nx.to_numpy_array(graph, nodelist=range(n_genes), dtype=bool)


def _candidates(kind: str, n_genes: int, similarity: float, rng: np.random.Generator) -> np.ndarray:
    """The pairs that may have an edge in any group."""
    position = np.arange(n_genes)
    match kind:
        case "droplet":
            return _coin_flips(n_genes, min(4 / n_genes, 0.2) / similarity, rng)
        case "block":
            block = position * 5 // n_genes
            return np.equal.outer(block, block)
        case "hub":
            is_hub = position < n_genes // 10
            return np.logical_or.outer(is_hub, is_hub)
        case "scale_free":
            return _grown(kind, n_genes, 8, rng)
        case "small_world":
            return _grown(kind, n_genes, 5, rng)
        case _:
            return _coin_flips(n_genes, 0.1 / similarity, rng)


def _kept(kind: str, n_genes: int, similarity: float, rng: np.random.Generator) -> np.ndarray:
    """One group's own graph: the group has the candidates that are also in here."""
    if divisor := {"scale_free": 2, "small_world": 4}.get(kind):
        return _grown(kind, n_genes, divisor, rng)
    return _coin_flips(n_genes, similarity, rng)


def _weights(n_genes: int, low: float, high: float, share_negative: float, rng: np.random.Generator) -> np.ndarray:
    shape = (n_genes, n_genes)
    return _mirror(np.where(rng.random(shape) < share_negative, -1, 1) * rng.uniform(low, high, shape))


def _with_diagonal(edges: np.ndarray, diagonal: np.ndarray, margin: float) -> np.ndarray:
    """Add the diagonal, raised so that no eigenvalue is under `margin`."""
    smallest = np.linalg.eigvalsh(edges + np.diag(diagonal))[0]
    return edges + np.diag(diagonal + margin - min(smallest, 0))


def published(
    kind: str, n_genes: int, similarity: float, strength: float, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Ge & Li's matrices, one group after another: groups share where edges can be, but neither sign nor size."""
    erdos_renyi = kind in ("erdos_renyi", "multinomial")
    low, high = (0.2, 0.5) if erdos_renyi else (0.3, 0.8)
    diagonal = (0.8, 1.2) if erdos_renyi else (1.0, 1.5)
    candidates = _candidates(kind, n_genes, similarity, rng)
    while True:
        present = candidates & _kept(kind, n_genes, similarity, rng)
        edges = present * strength * _weights(n_genes, low, high, 0.5, rng)
        yield _with_diagonal(edges, rng.uniform(*diagonal, n_genes), margin=0.01)


def droplet(n_genes: int, similarity: float, strength: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Matrices like real donors', one group after another: an edge has one sign and roughly one size in all groups."""
    # most links between real genes are positive, which is a negative entry of the precision
    shared = _candidates("droplet", n_genes, similarity, rng) * strength * _weights(n_genes, 0.2, 0.4, 0.8, rng)
    latent_sd = 0.7 * rng.lognormal(0, 0.35, n_genes)
    while True:
        edges = shared * _kept("droplet", n_genes, similarity, rng) * _weights(n_genes, 0.75, 1.25, 0, rng)
        unscaled = _with_diagonal(edges, np.ones(n_genes), margin=0.2)
        factor = np.sqrt(np.linalg.inv(unscaled).diagonal()) / latent_sd
        yield unscaled * np.outer(factor, factor)
