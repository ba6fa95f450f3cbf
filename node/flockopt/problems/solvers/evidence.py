"""The certificate that sets have no common point. Each sum is held against its own terms."""

from collections.abc import Sequence

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.solvers.linear import MAX_DENSE_VARIABLES
from flockopt.problems.solvers.pieces import Piece, Rows

Normals = list[tuple[Piece, Array]]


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
        normals = [(p, np.where(w >= least, pull, 0.0)) for (p, pull), w in zip(sets, weights, strict=True)]
        if not _cancel(normals, 1e-11) and _cancel(normals, 1e-6):
            normals = _balanced(normals)
        gap = sum(float(normal @ by) for (_, normal), by in zip(normals, beyond, strict=True))
        if gap > 1e-11 * total and _cancel(normals, 1e-11):
            return True
    return False


def _cancel(normals: Normals, tolerance: float) -> bool:
    net = sum(piece.force(normal) for piece, normal in normals)
    return bool(
        np.all(np.abs(net) <= tolerance * sum(piece.gross_force(normal) for piece, normal in normals))
    )


def _balanced(normals: Normals) -> Normals:
    """The normals, with their lengths changed a little to take out the solver's rounding."""
    gross = np.sum([piece.gross_force(normal) for piece, normal in normals], axis=0)
    if len(gross) > MAX_DENSE_VARIABLES:
        return normals
    parts = []
    for piece, normal in normals:
        if isinstance(piece, Rows):
            rows = np.eye(len(gross)) if piece.matrix is None else piece.matrix
            parts.append((rows * normal[:, None])[normal != 0])
        else:
            parts.append(piece.force(normal)[None])
    forces = (np.concatenate(parts) / np.where(gross > 0, gross, 1.0)).T
    shares = (1 - np.linalg.lstsq(forces, forces.sum(axis=1), rcond=1e-12)[0]).clip(0.5, 2)
    balanced = [(piece, normal.copy()) for piece, normal in normals]
    for (_, normal), own in zip(
        balanced, np.split(shares, np.cumsum([len(p) for p in parts])[:-1]), strict=True
    ):
        normal[normal != 0] *= own
    return balanced
