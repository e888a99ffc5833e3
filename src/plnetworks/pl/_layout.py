"""Where the genes of a network go. The unit of length is the least distance between two genes."""

from collections.abc import Iterable, Mapping

import networkx as nx
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

#: Two genes and their partial correlation.
Edge = tuple[str, str, float]

_BETWEEN_COMMUNITIES = 2.0
_GRID = 0.25
#: A component with more genes and more edges a gene than these would be one ball, so it is drawn as islands.
_CROWDED_GENES, _CROWDED_EDGES = 40, 1.5
#: The water between two islands.
_STRAIT = 1.5


def layout(
    edges: Iterable[Edge], modules: Mapping[str, str], rng: int | np.random.Generator | None
) -> dict[str, np.ndarray]:
    """Positions that keep communities together, leave room for labels, and set the components side by side.

    A pair may come several times, as from several groups. `modules` holds the module of each gene that has one.
    """
    graph = nx.Graph()
    for source, target, value in edges:
        sums = graph.get_edge_data(source, target, {"weight": 0, "positive": 0})
        graph.add_edge(source, target, weight=sums["weight"] + abs(value), positive=sums["positive"] + max(value, 0))
    if not graph:
        return {}
    seed = int(np.random.default_rng(rng).integers(2**31))
    parts = sorted((sorted(genes) for genes in nx.connected_components(graph)), key=lambda genes: (-len(genes), genes))
    shapes = [_component(graph, genes, modules, seed) for genes in parts]
    corners = _pack(np.array([np.ptp(shape, axis=0) + 1.3 for shape in shapes]))
    return {
        gene: (corner + point) * (1, -1)
        for genes, shape, corner in zip(parts, shapes, corners, strict=True)
        for gene, point in zip(genes, shape - shape.min(axis=0), strict=True)
    }


def _component(graph: nx.Graph, genes: list[str], modules: Mapping[str, str], seed: int) -> np.ndarray:
    if len(genes) <= 2:
        return np.array([[0, 0], [1.3, 0]])[: len(genes)]
    weights = nx.to_numpy_array(graph, genes)
    i, j = np.nonzero(np.triu(weights))
    if len(genes) > _CROWDED_GENES and len(i) > _CROWDED_EDGES * len(genes):
        positive = nx.to_numpy_array(graph, genes, weight="positive")
        island = _islands(weights, positive, [modules.get(gene) for gene in genes], seed)
        points = _level(_archipelago(weights, island, seed))
        i, j = i[island[i] == island[j]], j[island[i] == island[j]]
    else:
        points = _level(_embed(_distances(_lengths(weights, seed)), seed))
        # Scale until most genes have nearly the room that they need.
        nearest = KDTree(points).query(points, 2)[0][:, 1]
        widest = 2.8 * np.sqrt(len(points))
        room = 0.85 if len(points) > 12 else 1.25
        points = _spread(points * min(room / max(np.quantile(nearest, 0.35), 1e-9), widest / np.ptp(points[:, 0])))
    strongest = np.argsort(-weights[i, j], kind="stable")[: int(np.clip(len(points) // 3, 30, 100))]
    for _ in range(12):
        points = _spread(_step_aside(points, i[strongest], j[strongest]))
    return points


def _level(points: np.ndarray) -> np.ndarray:
    """The points about their centre, with their longest axis turned to the horizontal."""
    points = points - points.mean(axis=0)
    return points @ np.linalg.svd(points, full_matrices=False)[2].T


def _communities(weights: np.ndarray, seed: int) -> np.ndarray:
    """The number of each gene's Louvain community."""
    community = np.empty(len(weights), dtype=int)
    for number, members in enumerate(nx.community.louvain_communities(nx.from_numpy_array(weights), seed=seed)):
        community[list(members)] = number
    return community


def _islands(weights: np.ndarray, positive: np.ndarray, modules: list[str | None], seed: int) -> np.ndarray:
    """Each gene's island, from 0: its module if most genes have one, or else its community of positive edges."""
    numbers = {module: number for number, module in enumerate(dict.fromkeys(filter(None, modules)))}
    island = np.array([numbers.get(module or "", -1) for module in modules])
    if (island >= 0).mean() < 0.5:
        island = _communities(positive if positive.any() else weights, seed)
        sizes = np.bincount(island)
        island[sizes[island] < min(3, sizes.max())] = -1
    # The genes left over join the island that they are most tied to. The component is connected, so all find one.
    while (island < 0).any():
        ties = weights @ (island[:, None] == np.arange(island.max() + 1))
        island = np.where((island < 0) & ties.any(axis=1), ties.argmax(axis=1), island)
    return np.unique(island, return_inverse=True)[1]


def _archipelago(weights: np.ndarray, island: np.ndarray, seed: int) -> np.ndarray:
    """Each island as an evenly filled disc, beside those that it is most tied to."""
    members = island[:, None] == np.arange(island.max() + 1)
    discs = [_disc(size) for size in members.sum(axis=0)]
    radii = np.array([np.linalg.norm(disc, axis=1).max() for disc in discs]) + _STRAIT / 2
    centres = _moor(radii, members.T @ weights**2 @ members)
    points = centres[island].astype(float)
    for inside, disc, centre in zip(members.T, discs, centres, strict=True):
        own = weights[np.ix_(inside, inside)]
        shape = disc
        if len(own) > 2 and own.any():
            shape = _embed(_distances(_lengths(own, seed)), seed)
            shape -= shape.mean(axis=0)
        # Turned so that genes with strong edges to other islands face them.
        pull = weights[inside] ** 2 @ (centres[island] - centre)
        shape = shape @ linalg.orthogonal_procrustes(shape, pull)[0]
        points[inside] += disc[linear_sum_assignment(cdist(shape, disc, "sqeuclidean"))[1]]
    return points


def _disc(size: int) -> np.ndarray:
    """Points at least 1 apart that fill a disc, set like the seeds of a sunflower."""
    number = np.arange(size) + 0.5
    angle = number * np.pi * (3 - np.sqrt(5))
    return 0.7 * np.sqrt(number)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _moor(radii: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """The centres of discs that do not overlap. Each in turn, the largest first, takes its best place on the shore."""
    centres, order = np.zeros((len(radii), 2)), np.argsort(-radii, kind="stable")
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    for count, new in enumerate(order[1:], start=1):
        placed = order[:count]
        touching = radii[placed] + radii[new]
        spots = (centres[placed, None] + touching[:, None, None] * around).reshape(-1, 2)
        distances, reach = (cdist(spots / page, centres[placed] / page) for page in ((1, 1), (1.2, 1)))
        # Near the discs that it is tied to, and near the middle of all, which keeps a landscape page full.
        pull = ties[new, placed] / (ties[new, placed].sum() or 1) + 2 * radii[placed] ** 2 / (radii[placed] ** 2).sum()
        cost = np.where((distances > touching - 1e-9).all(axis=1), reach**2 @ pull, np.inf)
        centres[new] = spots[cost.argmin()]
    return centres


def _distances(lengths: sparse.csr_array) -> np.ndarray:
    """The shortest paths. Genes that no path joins are as far apart as the farthest that one does."""
    distances = csgraph.shortest_path(lengths, directed=False)
    return np.minimum(distances, distances[np.isfinite(distances)].max())


def _lengths(weights: np.ndarray, seed: int) -> sparse.csr_array:
    """The length that each edge should have: short if it is strong, long between busy genes and between communities."""
    community = _communities(weights, seed)
    # SciPy 1.13's csgraph takes only 32-bit indices.
    i, j = np.array(np.nonzero(weights), dtype=np.int32)
    degree = np.bincount(i)
    lengths = (degree[i] * degree[j]) ** 0.125 * np.maximum(weights[i, j] / weights.max(), 0.02) ** -0.5
    # Otherwise the many weak edges between communities would pull a real network into one ball.
    lengths[community[i] != community[j]] *= _BETWEEN_COMMUNITIES
    # A gene that hangs by a weak edge or two would lie far out, and leave most of the page empty.
    hanging = np.minimum(degree[i], degree[j]) <= 2
    lengths[hanging] = np.minimum(lengths[hanging], np.quantile(lengths, 0.35))
    return sparse.csr_array((np.minimum(lengths, 2.5 * np.median(lengths)), (i, j)), shape=weights.shape)


def _embed(distances: np.ndarray, seed: int) -> np.ndarray:
    """Points about this far apart, the near ones most exactly: stress majorisation from classical scaling."""
    size = len(distances)
    squares = distances**2 - (distances**2).mean(axis=0)
    values, vectors = linalg.eigh(
        (squares.mean(axis=1, keepdims=True) - squares) / 2, subset_by_index=(size - 2, size - 1)
    )
    points = vectors * np.sqrt(np.abs(values)) + np.random.default_rng(seed).normal(0, 0.5, (size, 2))
    importance = (distances + np.diag(np.full(size, np.inf))) ** -2.0
    inverse, wanted = linalg.inv(csgraph.laplacian(importance) + 1 / size), importance * distances
    for _ in range(200 if size < 500 else 50):
        push = wanted / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (push.sum(axis=1, keepdims=True) * points - push @ points)
    return points


def _spread(points: np.ndarray) -> np.ndarray:
    """Push apart the points that are closer than 1."""
    for _ in range(300):
        i, j = KDTree(points).query_pairs(0.97, output_type="ndarray").T
        if not len(i):
            break
        apart = points[i] - points[j] + 1e-9
        distance = np.linalg.norm(apart, axis=1, keepdims=True)
        push = 0.4 * (1.02 - distance) * apart / distance
        np.add.at(points, i, push)
        np.add.at(points, j, -push)
    return points


def _step_aside(points: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Move genes off the edges from `i` to `j`. A gene that lies on an edge looks like one of its ends."""
    length = np.linalg.norm(points[j] - points[i], axis=1)
    forward = (points[j] - points[i]) / length[:, None]
    sideways, offset = forward[:, ::-1] * (1, -1), points[:, None] - points[i]
    along, across = (offset * forward).sum(axis=2), (offset * sideways).sum(axis=2)
    on_edge = (along > 0.3) & (along < length - 0.3) & (np.abs(across) < 0.35)
    return points + 0.6 * (on_edge * (np.copysign(0.4, across) - across)) @ sideways


def _pack(sizes: np.ndarray) -> np.ndarray:
    """The top left corners of boxes, each set as high as it can go on a page that is about square."""
    columns = np.ceil(sizes[:, 0] / _GRID).astype(int)
    depth = np.zeros(max(columns.max(), int(1.15 * np.sqrt(sizes.prod(axis=1).sum()) / _GRID)))
    corners = []
    for width, height in zip(columns, sizes[:, 1], strict=True):
        tops = sliding_window_view(depth, width).max(axis=1)
        left = tops.argmin()
        corners.append((left * _GRID, tops[left]))
        depth[left : left + width] = tops[left] + height
    return np.array(corners)
