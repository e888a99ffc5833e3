"""Where the genes of a network go. The unit of length is the least distance between two genes."""

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

_BETWEEN_COMMUNITIES = 0.15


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
    size = len(weights)
    if size <= 2:
        return np.array([[0, 0], [1.2, 0]])[:size]
    # With all springs alike, the many weak edges between communities would pull a real network into one ball.
    community = np.empty(size, dtype=int)
    for number, members in enumerate(nx.community.louvain_communities(nx.from_numpy_array(weights), seed=seed)):
        community[list(members)] = number
    springs = weights * np.where(community[:, None] == community, 1, _BETWEEN_COMMUNITIES)
    pull = springs.sum(axis=1)
    springs = springs / np.sqrt(np.outer(pull, pull))
    start = nx.spring_layout(nx.from_numpy_array(springs), iterations=150 if size < 500 else 40, seed=seed)
    points = np.array([start[node] for node in range(size)])
    points -= points.mean(axis=0)
    # Turn the longest axis to the horizontal, and draw in far-flung genes, which would leave most of the page empty.
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    radius = np.linalg.norm(points, axis=1) + 1e-12
    even = 0.8 * np.sqrt(radius.argsort().argsort() + 0.5)
    return _spread(points * (even / radius)[:, None])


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


def _pack(sizes: np.ndarray) -> np.ndarray:
    """The top left corners of boxes set in rows, on a page that is about square."""
    width = max(sizes[:, 0].max(), 1.15 * np.sqrt(sizes.prod(axis=1).sum()))
    corners, x, y, row_height = [], 0.0, 0.0, 0.0
    for box_width, box_height in sizes:
        if x + box_width > width:
            x, y, row_height = 0.0, y + row_height, 0.0
        corners.append((x, y))
        x, row_height = x + box_width, max(row_height, box_height)
    return np.array(corners)
