"""Certificates that a problem has no solution. Each compares a sum with its own terms, so units cancel."""

from collections.abc import Sequence

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.solvers.pieces import Piece


def proves_empty(pieces: Sequence[Piece], pulls: Sequence[Array]) -> bool:
    """Farkas: outward normals of the sets that cancel, while the point lies beyond them on balance."""
    sets = [(piece, pull) for piece, pull in zip(pieces, pulls, strict=True) if piece.is_set]
    beyond = [(pull - piece.dual) / piece.sigma for piece, pull in sets]
    weights = [
        np.abs(pull) * (piece.size + np.abs(by)) for (piece, pull), by in zip(sets, beyond, strict=True)
    ]
    total = sum(float(weight.sum()) for weight in weights)
    # Constraints outside the conflict keep small multipliers, which cancel against the cost instead.
    for least in (0.0, 1e-13 * total):
        gap, net, gross = 0.0, np.zeros(()), np.zeros(())
        for (piece, pull), by, weight in zip(sets, beyond, weights, strict=True):
            normal = np.where(weight >= least, pull, 0.0)
            gap, net, gross = (
                gap + float(normal @ by),
                net + piece.force(normal),
                gross + piece.gross_force(normal),
            )
        if gap > 1e-11 * total and (np.abs(net) <= 1e-11 * gross).all():
            return True
    return False
