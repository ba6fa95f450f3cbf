"""Linear equations whose rows and variables may each have their own units."""

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.problems.solvers.linear import EPS


def independent_rows(A: Array, b: Array) -> Indices | None:
    """Rows of A x = b that imply the others; None if the equations contradict each other."""
    rest, targets = A.copy(), b.copy()
    for _ in range(12):  # Ruiz's scaling brings the largest entry of each row and column to 1.
        rows, columns = (np.sqrt(np.abs(rest).max(axis=axis)) for axis in (1, 0))
        rows, columns = np.where(rows > 0, rows, 1.0), np.where(columns > 0, columns, 1.0)
        rest, targets = rest / rows[:, None] / columns, targets / rows
    gross, chosen = np.abs(targets), []
    while (lengths := np.linalg.norm(rest, axis=1)).max() > 1e-14 * max(A.shape):
        row = int(lengths.argmax())
        shares = rest @ rest[row] / lengths[row] ** 2
        rest, targets = rest - np.outer(shares, rest[row]), targets - shares * targets[row]
        rest[row], gross = 0.0, np.maximum(gross, np.abs(shares) * gross[row])
        chosen.append(row)
    contradict = np.abs(targets) > 1e-8 * gross + 1e-13 * gross.max()
    return None if contradict.any() else np.sort(np.array(chosen, int))


def reduced(A: Array, b: Array) -> tuple[Array, Array]:
    """Independent equations, each solved for its largest term, which leaves them far from parallel."""
    both = np.c_[A, b]
    for row in range(len(both)):
        column = np.abs(both[row, :-1]).argmax()
        pivot = both[row] / both[row, column]
        rest = both - np.outer(both[:, column], pivot)
        both = np.where(np.abs(rest) > 8 * EPS * np.abs(both), rest, 0.0)
        both[row] = pivot
    return both[:, :-1], both[:, -1]
