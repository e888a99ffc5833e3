"""Where the genes of a network go. The unit of length is the least distance between two genes."""

import networkx as nx
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_BETWEEN_COMMUNITIES = 2.0
_GRID = 0.25


def layout(graph: nx.Graph, rng: int | np.random.Generator | None) -> dict[str, np.ndarray]:
    """Positions that keep communities together, leave room for labels, and set the components side by side."""
    seed = int(np.random.default_rng(rng).integers(2**31))
    parts = sorted((sorted(genes) for genes in nx.connected_components(graph)), key=lambda genes: (-len(genes), genes))
    shapes = [_component(nx.to_numpy_array(graph, genes), seed) for genes in parts]
    corners = _pack(np.array([np.ptp(shape, axis=0) + 1.3 for shape in shapes]))
    return {
        gene: (corner + point) * (1, -1)
        for genes, shape, corner in zip(parts, shapes, corners, strict=True)
        for gene, point in zip(genes, shape - shape.min(axis=0), strict=True)
    }


def _component(weights: np.ndarray, seed: int) -> np.ndarray:
    if len(weights) <= 2:
        return np.array([[0, 0], [1.3, 0]])[: len(weights)]
    points = _embed(csgraph.shortest_path(_lengths(weights, seed), directed=False), seed)
    points -= points.mean(axis=0)
    # Turn the longest axis to the horizontal, and scale until most genes have nearly the room that they need.
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    nearest = KDTree(points).query(points, 2)[0][:, 1]
    widest = 2.8 * np.sqrt(len(points))
    room = 0.85 if len(points) > 12 else 1.25
    points = _spread(points * min(room / max(np.quantile(nearest, 0.35), 1e-9), widest / np.ptp(points[:, 0])))
    i, j = np.nonzero(np.triu(weights))
    strongest = np.argsort(-weights[i, j], kind="stable")[: int(np.clip(len(points) // 3, 30, 100))]
    for _ in range(12):
        points = _spread(_step_aside(points, i[strongest], j[strongest]))
    return points


def _lengths(weights: np.ndarray, seed: int) -> sparse.csr_array:
    """The length that each edge should have: short if it is strong, long between busy genes and between communities."""
    community = np.empty(len(weights), dtype=int)
    for number, members in enumerate(nx.community.louvain_communities(nx.from_numpy_array(weights), seed=seed)):
        community[list(members)] = number
    i, j = np.nonzero(weights)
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
