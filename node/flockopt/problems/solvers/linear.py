"""Positive definite matrices, each held whole or as its diagonal. Nothing here depends on their scaling."""

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.errors import InputError
from flockopt.problems.solvers.errors import NotSolvedError

EPS = float(np.finfo(float).eps)
MAX_DENSE_VARIABLES = 3000

Columns = slice | Indices
"""The variables that a term acts on."""


def require_dense(size: int) -> None:
    if size > MAX_DENSE_VARIABLES:
        raise InputError(f"this needs a dense solver: {size} variables are over its {MAX_DENSE_VARIABLES}")


def applied(matrix: Array, vector: Array) -> Array:
    return matrix * vector if matrix.ndim == 1 else matrix @ vector


def diagonal_of(matrix: Array) -> Array:
    return matrix if matrix.ndim == 1 else matrix.diagonal()


def whole(matrix: Array) -> Array:
    if matrix.ndim == 2:
        return matrix
    require_dense(len(matrix))
    return np.diag(matrix)


def summed(first: Array, blocks: list[tuple[Array, Columns]]) -> Array:
    """A diagonal if all are diagonals."""
    total = first.copy()
    for block, at in blocks:
        if block.ndim == 2:
            total = whole(total)
            total[(at, at) if isinstance(at, slice) else np.ix_(at, at)] += block
        else:
            (total if total.ndim == 1 else np.einsum("ii->i", total))[at] += block
    return total


def root(matrix: Array) -> Array:
    """Upper triangular R with RᵀR = matrix, for one or a stack. Rounding may need a larger diagonal."""
    for lift in (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-9):
        try:
            lifted = matrix * (1 + lift * np.eye(matrix.shape[-1])) if lift else matrix
            return np.asarray(np.linalg.cholesky(lifted), float).swapaxes(-1, -2)
        except np.linalg.LinAlgError:
            continue
    raise NotSolvedError("its curvature is not positive definite")


def triangular_inverse(upper: Array) -> Array:
    """By halves, or for many small ones by rows, since NumPy's `inv` makes no use of the zeros."""
    size = upper.shape[-1]
    if size <= 40 and upper.size * size > 400_000:
        inverse = np.zeros(upper.shape)
        for k in reversed(range(size)):
            pivot = inverse[..., k, k, None] = 1 / upper[..., k, k, None]
            rest = upper[..., k, None, k + 1 :] @ inverse[..., k + 1 :, k + 1 :]
            inverse[..., k, k + 1 :] = -pivot * rest[..., 0, :]
        return inverse
    if size <= 40:
        return np.asarray(np.linalg.inv(upper), float)
    half, inverse = size // 2, np.zeros(upper.shape)
    first = inverse[..., :half, :half] = triangular_inverse(upper[..., :half, :half])
    last = inverse[..., half:, half:] = triangular_inverse(upper[..., half:, half:])
    inverse[..., :half, half:] = -first @ upper[..., :half, half:] @ last
    return inverse


class Factor:
    """Solves with K = matrix + rowsᵀ rows, where the rows may be far stiffer than the matrix."""

    def __init__(self, matrix: Array, rows: Array | None = None) -> None:
        if rows is None or not len(rows):
            self.diagonal = diagonal_of(matrix)
            self._half = matrix**-0.5 if matrix.ndim == 1 else triangular_inverse(root(matrix))
        else:
            total = whole(matrix) + rows.T @ rows
            self.diagonal = total.diagonal()
            upper = root(total)
            if (upper.diagonal() ** 2 < 1e-10 * self.diagonal).any():
                # The sum has lost the matrix's digits. QR keeps them, if the stiffest rows come first.
                stack = np.r_[rows, root(whole(matrix))]
                order = np.argsort(-(stack**2 @ (1 / self.diagonal)))
                upper = np.asarray(np.linalg.qr(stack[order], mode="r"), float)
            self._half = triangular_inverse(upper)
        self.inverse_diagonal: Array = self._half**2 if self._half.ndim == 1 else (self._half**2).sum(axis=1)

    def solve(self, vector: Array) -> tuple[Array, float]:
        """K⁻¹ vector, and its squared length in K's norm."""
        half = applied(self._half.T, vector)
        return applied(self._half, half), float(half @ half)

    def inverse_form(self, rows: Array | None) -> Array:
        """aᵀ K⁻¹ a for each row a; None stands for the identity."""
        if rows is None:
            return self.inverse_diagonal
        half = rows * self._half if self._half.ndim == 1 else rows @ self._half
        return np.asarray((half**2).sum(axis=1))
