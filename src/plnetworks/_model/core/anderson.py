"""Anderson's acceleration of an iteration x ← g(x). It speeds up what creeps, and damps what swings."""

from collections import deque

import numpy as np


class Anderson:
    """Remembers the last few steps. A point is a list of arrays."""

    def __init__(self, memory: int) -> None:
        self._steps: deque[tuple[list[np.ndarray], np.ndarray]] = deque(maxlen=memory + 1)

    def mix(self, image: list[np.ndarray], residual: np.ndarray) -> list[np.ndarray]:
        """From g(x), and g(x) - x as a weighted vector: the affine mix of the last images whose residual is least."""
        self._steps.append((image, residual))
        if len(self._steps) == 1:
            return image
        earlier = list(self._steps)[:-1]
        differences = np.array([residual - other for _, other in earlier])
        gram = (differences @ differences.T).astype(float)
        # Late steps are nearly parallel, and without a ridge rounding would decide the weights.
        gram += np.diag(1e-3 * gram.diagonal() + 1e-300)
        weights = np.linalg.solve(gram, (differences @ residual).astype(float)).tolist()
        return [
            last - sum(weight * (last - other[i]) for weight, (other, _) in zip(weights, earlier, strict=True))
            for i, last in enumerate(image)
        ]

    def restart(self) -> None:
        """Forget all steps but the last."""
        while len(self._steps) > 1:
            self._steps.popleft()
