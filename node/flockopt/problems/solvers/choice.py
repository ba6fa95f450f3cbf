"""Which solver takes which costs and sets."""

from collections.abc import Sequence
from typing import Any

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems.confined import Confined
from flockopt.problems.sets import Set
from flockopt.problems.solvers.cutting_planes import CuttingPlanes
from flockopt.problems.solvers.lagrangian import Lagrangian
from flockopt.problems.solvers.linear import Columns
from flockopt.problems.solvers.own_sets import piece_for
from flockopt.problems.solvers.own_smooth import ProximalNewton, Solver
from flockopt.problems.solvers.pieces import Piece, merged
from flockopt.problems.solvers.separable import Separable
from flockopt.problems.terms import is_builtin

Placed = Sequence[tuple[Any, Columns]]
"""Costs or sets, each with the variables that it acts on."""


def solver_for(costs: Placed, sets: Placed, start: Array) -> Solver:
    """For the sum of the costs over all the sets. Users' costs are `Confined`, and `start` is in the sets."""
    builtin = [(cost, at) for cost, at in costs if not isinstance(cost, Confined)]
    own = [(cost, at) for cost, at in costs if isinstance(cost, Confined)]
    rest: Solver
    if in_cvxpy(costs, sets):
        from flockopt.problems.solvers.conic import Conic

        written = [(cost.cost, at) for cost, at in own if cost.cost._in_cvxpy]
        rest, own = (
            Conic(builtin + written, sets, len(start)),
            [each for each in own if not each[0].cost._in_cvxpy],
        )
    else:
        smooth = [(cost, at) for cost, at in builtin if cost.smooth]
        pieces = pieces_of(builtin, sets, start)
        kinked, own = [each for each in own if not each[0].smooth], [each for each in own if each[0].smooth]
        if not all(cost.has_gradient for cost, _ in kinked):
            raise InputError("to be minimised, a non-smooth cost of your own needs its `gradient`")
        if kinked:
            rest = CuttingPlanes(kinked, smooth, pieces, start)
        else:
            rest = (Separable if Separable.fits(smooth, pieces) else Lagrangian)(smooth, pieces)
    return ProximalNewton(own, rest, start) if own else rest


def in_cvxpy(costs: Placed, sets: Placed) -> bool:
    """Whether something is written in CVXPY, and all the sets and non-smooth costs can be."""
    own = [cost.cost for cost, _ in costs if isinstance(cost, Confined)]
    own += [member for member, _ in sets if not is_builtin(member)]
    return any(term._in_cvxpy for term in own) and all(
        term._in_cvxpy or (not isinstance(term, Set) and term.smooth) for term in own
    )


def pieces_of(costs: Placed, sets: Placed, x: Array) -> list[Piece]:
    """The non-smooth built-in costs, and all the sets."""
    placed = [(cost._piece(), at) for cost, at in costs if is_builtin(cost) and not cost.smooth]
    for member, at in sets:
        own = member._pieces(len(x[at])) if is_builtin(member) else [piece_for(member.project, len(x[at]))]
        placed += [(piece, at) for piece in own]
    return merged(placed, len(x))
