"""The BFGS estimate of an inverse Hessian (Nocedal and Wright 2006), in memory that grows with the steps taken."""

import numpy as np

from integray.methods.numerics.arrays import Floats


class InverseHessian:
    """A diagonal plus `left.T @ right`, to which each update adds two rows."""

    _left: Floats
    _right: Floats

    def __init__(self, diagonal: Floats) -> None:
        self._begin(diagonal)

    def times(self, vector: Floats) -> Floats:
        return self._diagonal * vector + (self._right @ vector) @ self._left

    def update(self, move: Floats, change: Floats, curvatures: Floats) -> None:
        """Begin again from the curvatures if a move and the change of slope disagree."""
        agreement = move @ change
        if not agreement > 0:
            self._begin(1 / curvatures)
            return
        pulled = self.times(change) / agreement
        growth = (1 + pulled @ change) / agreement
        self._left = np.concatenate([self._left, [move, -pulled]])
        self._right = np.concatenate([self._right, [move * growth - pulled, move]])

    def _begin(self, diagonal: Floats) -> None:
        self._diagonal = diagonal
        self._left = np.empty((0, len(diagonal)))
        self._right = np.empty((0, len(diagonal)))
