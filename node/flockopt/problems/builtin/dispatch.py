"""Economic dispatch: an agent for each generator, and together they meet the demand."""

from pathlib import Path

import numpy as np

from flockopt.arrays import Array, Indices, Mask
from flockopt.data.matpower import Case, read_case
from flockopt.data.named_columns import read_columns
from flockopt.data.notices import warn
from flockopt.errors import InputError, listing
from flockopt.problems.agent import Agent
from flockopt.problems.builtin.grid import flow_factors, require_connected
from flockopt.problems.costs import Constant, Cost, Quadratic
from flockopt.problems.losses import MaxAffine
from flockopt.problems.resources import Resource
from flockopt.problems.sets import Box

# MATPOWER's columns, from 0.
_BUS, _BUS_TYPE, _LOAD, _REACTIVE_LOAD, _SHUNT = range(5)
_GEN_STATUS, _MOST, _LEAST, _RAMPS = 7, 8, 9, slice(16, 19)
_MODEL, _START_STOP, _TERMS = 0, slice(1, 3), 3
_R, _X, _RATING, _TAP, _SHIFT, _BRANCH_STATUS, _ANGLES = 2, 3, 5, 8, 9, 10, slice(11, 13)
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2


def dispatch(data: Path | None = None, demand: float | None = None, line_limits: bool = False) -> list[Agent]:
    """`data` is a MATPOWER case, whose loads `demand` may scale, or a table of generators."""
    if data is None:
        raise InputError("data: is missing: name a MATPOWER case (.m) or a table of generators")
    if data.suffix.lower() != ".m":
        return _from_table(data, demand, line_limits)
    case = read_case(data)
    try:
        return _from_case(data, case, demand, line_limits)
    except InputError as error:
        raise InputError(f"{data}: {error}") from None


def _from_table(path: Path, demand: float | None, line_limits: bool) -> list[Agent]:
    if line_limits:
        raise InputError("line_limits: needs the branches of a MATPOWER case, whose name ends in .m")
    if demand is None:
        raise InputError("demand: is missing, and only a MATPOWER case (.m) has loads of its own")
    resources, agents = [Resource("power", "equal", (demand,))], []
    columns = read_columns(path, "min", "max", "linear", "quadratic")
    for number, (least, most, linear, quadratic) in enumerate(zip(*columns, strict=True), 1):
        where = f"{path}: generator {number}"
        costs = _polynomial(where, np.array([quadratic, linear, 0.0]))
        agents.append(_generator(where, costs, least, most, {}).sharing(resources))
    return agents


def _from_case(path: Path, case: Case, demand: float | None, line_limits: bool) -> list[Agent]:
    if len(case.gencost) not in (len(case.gen), 2 * len(case.gen)):
        raise InputError(f"gencost has {len(case.gencost)} rows, but gen has {len(case.gen)}")
    _require_finite("bus", case.bus[:, [_BUS, _BUS_TYPE, _LOAD, _SHUNT]])
    _require_finite("gen", case.gen[:, [_BUS, _GEN_STATUS]])
    _require_finite("gencost", case.gencost)
    in_service = case.bus[:, _BUS_TYPE] != _ISOLATED
    load = (case.bus[:, _LOAD] + case.bus[:, _SHUNT]) * in_service
    places = _places(case, "gen", case.gen[:, :1])[:, 0]
    running = np.flatnonzero((case.gen[:, _GEN_STATUS] > 0) & in_service[places])
    if not len(running):
        raise InputError("no generator is in service")
    resources = [Resource("power", "equal", (float(load.sum()) if demand is None else demand,))]
    factors = np.zeros((0, len(running)))
    if line_limits or (case.branch is not None and len(case.branch)):
        ratings, factors = _lines(case, in_service, load, places[running], line_limits)
        if len(ratings):
            resources.append(Resource("lines_forward", "at_most", tuple(ratings.tolist())))
            resources.append(Resource("lines_backward", "at_least", tuple((-ratings).tolist())))
    if left_out := _left_out(case, running, line_limits):
        warn(path, f"The dispatch leaves out {'; '.join(left_out)}.")
    agents = []
    for row, flows in zip(running.tolist(), factors.T, strict=True):
        costs = _costs(f"row {row + 1} of gencost", case.gencost[row])
        uses = {resource.name: flows[:, None] for resource in resources[1:]}
        least, most = case.gen[row, [_LEAST, _MOST]]
        agents.append(_generator(f"row {row + 1} of gen", costs, least, most, uses).sharing(resources))
    return agents


def _generator(where: str, costs: list[Cost], least: float, most: float, uses: dict[str, Array]) -> Agent:
    if not least <= most:
        raise InputError(f"{where}: its least output, {least:g}, is not at or below its most, {most:g}")
    return Agent(costs, Box([least], [most]), uses={"power": np.ones((1, 1))} | uses)


def _costs(where: str, row: Array) -> list[Cost]:
    model, terms, values = row[_MODEL], row[_TERMS], row[_TERMS + 1 :]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{where}: the model must be 1 or 2, not {model:g}")
    needed = terms * (2 if model == _PIECEWISE else 1)
    if terms < 1 or terms % 1 or needed > len(values):
        raise InputError(f"{where}: n = {terms:g} does not fit the {len(values)} numbers after it")
    if model == _POLYNOMIAL:
        return _polynomial(where, values[: int(needed)])
    output, cost = values[: int(needed)].reshape(-1, 2).T
    if terms < 2 or (np.diff(output) <= 0).any():
        raise InputError(f"{where}: needs two or more points, in order of rising output")
    slopes = np.diff(cost) / np.diff(output)
    # Points that are printed with few digits make equal slopes differ a little.
    if (np.diff(slopes) < -1e-6 * np.abs(slopes).max()).any():
        raise InputError(f"{where}: its slope falls, so the cost is not convex")
    return [MaxAffine(slopes[:, None], cost[:-1] - slopes * output[:-1])]


def _polynomial(where: str, coefficients: Array) -> list[Cost]:
    """Highest power first."""
    *higher, quadratic, linear, constant = np.r_[0.0, 0.0, coefficients]
    if any(higher):
        raise InputError(f"{where}: has a term above the second power, which is not modelled")
    if quadratic < 0:
        raise InputError(f"{where}: its quadratic term is negative, so the cost is not convex")
    return [Quadratic([[2 * quadratic]], [linear]), Constant(constant)]


def _lines(case: Case, in_service: Mask, load: Array, sources: Indices, limited: bool) -> tuple[Array, Array]:
    """The ratings of the limited branches, and their flows for a unit from each source."""
    if case.branch is None or not len(case.branch):
        raise InputError("has no branches, which line_limits needs")
    _require_finite("branch", case.branch[:, [0, 1, _R, _X, _BRANCH_STATUS]])
    ends = _places(case, "branch", case.branch[:, :2])
    closed = (case.branch[:, _BRANCH_STATUS] > 0) & in_service[ends].all(axis=1)
    island = require_connected(case.bus[:, _BUS], ends[closed], np.r_[sources, np.flatnonzero(load)])
    if not limited:
        return np.zeros(0), np.zeros((0, len(sources)))
    closed &= np.isin(ends[:, 0], island)
    resistance, reactance, ratings = case.branch[:, [_R, _X, _RATING]].T
    for faulty, fault in ((reactance == 0, "has no reactance"), (~(ratings >= 0), "has a rateA below 0")):
        if (faulty & closed).any():
            raise InputError(f"row {(faulty & closed).argmax() + 1} of branch {fault}")
    if load.sum() <= 0:
        raise InputError("the buses have no load in all, so nothing tells where the power flows")
    susceptance = reactance[closed] / (resistance**2 + reactance**2)[closed]
    inside = [np.searchsorted(island, buses) for buses in (ends[closed], sources)]
    factors = flow_factors(inside[0], susceptance, load[island], inside[1])
    rated = ((ratings > 0) & (ratings < np.inf))[closed]
    return ratings[closed][rated], factors[rated]


def _places(case: Case, table: str, numbers: Array) -> Indices:
    """The rows of `bus` that have these numbers."""
    rows = {number: row for row, number in enumerate(case.bus[:, _BUS].tolist())}
    if len(rows) < len(case.bus):
        twice = next(n for row, n in enumerate(case.bus[:, _BUS].tolist()) if rows[n] != row)
        raise InputError(f"two rows of bus have the number {twice:g}")
    places = np.array([[rows.get(number, -1) for number in row] for row in numbers.tolist()])
    if (places < 0).any():
        row, column = np.argwhere(places < 0)[0]
        raise InputError(f"row {row + 1} of {table} names bus {numbers[row, column]:g}, which is not in bus")
    return places


def _require_finite(table: str, values: Array) -> None:
    if (faulty := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(f"row {faulty.argmax() + 1} of {table} has Inf or NaN where a number is needed")


def _left_out(case: Case, running: Indices, line_limits: bool) -> list[str]:
    branch = np.zeros((0, _ANGLES.stop)) if case.branch is None else case.branch
    angles = np.abs(branch[:, _ANGLES])
    idle = np.setdiff1d(np.arange(len(case.gen)), running) + 1
    features = {
        "reactive power, voltages and losses": case.bus[:, _REACTIVE_LOAD].any() or branch[:, _R].any(),
        "line limits (see line_limits)": not line_limits and branch[:, _RATING].any(),
        "transformer taps": line_limits and not np.isin(branch[:, _TAP], (0, 1)).all(),
        "phase shifts": line_limits and branch[:, _SHIFT].any(),
        "limits on angles": line_limits and ((angles > 0) & (angles < 360)).any(),
        "ramp rates": case.gen[:, _RAMPS].any(),
        "start-up and shut-down costs": case.gencost[:, _START_STOP].any(),
        f"generators out of service (rows {listing(idle)})": len(idle),
        f"other tables ({listing(case.others)})": case.others,
    }
    return [feature for feature, present in features.items() if present]
