"""From each agent's own sample to one with a row for every agent, as the simulator has it."""

import dataclasses
from collections.abc import Container, Iterable
from typing import Any

import numpy as np

from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Array
from flockopt.problems.coupling import Coupling, Sharing
from flockopt.problems.evidence import AggregateEvidence, Evidence, PriceEvidence


def check(sample: Sample, coupling: Coupling) -> None:
    """Raises `ValueError` for a sample that could not be stacked with the others."""
    agreed, size, width = coupling.agreed(sample.x, sample.agreed), coupling.size, sample.x.shape[-1]
    shapes = [(agreed, (size,)), (sample.cost, ()), (sample.movement, ())]
    if isinstance(coupling, Sharing):
        if sample.use is None or sample.agreed is None or sample.evidence:
            raise ValueError("a sample of another kind of problem")
        shapes.append((sample.use, (size,)))
        if priced := sample.priced:
            shapes += [(priced.gross, (size,)), (priced.sensitivity, (size,)), (priced.lengths, (width,))]
            shapes += [(priced.drag, ()), (priced.room, ()), (priced.shortfall, ())]
    elif found := sample.evidence:
        shapes += [(each, (2, width)) for each in (found.point, found.slope, found.normal, found.slack)]
        shapes += [(each, (width,)) for each in (found.steepness, found.play, found.start, found.excursion)]
        shapes.append((found.shortfall, ()))
        shapes.append((found.curvature, (width,) * (1 + (found.curvature.ndim > 2))))
        if (more := found.aggregate) is not None:
            shapes += [(more.phi, (size,)), (more.slope, (size,)), (more.curvature, (size, size))]
            shapes += [(more.jacobian, (size, width)), (more.cross, (width, size))]
        if (more is None) != coupling.shares_x:
            raise ValueError("evidence for another kind of problem")
    if any(array.shape != (1, *shape) for array, shape in shapes):
        raise ValueError("a sample of the wrong shape")


def stack(k: int, samples: dict[int, Sample], present: list[int], count: int, width: int) -> Sample:
    """It has evidence only if all that are present gave theirs."""
    rows = _stacked_fields(
        samples, count, ("x", "agreed", "cost", "movement", "average", "average_cost", "use")
    )
    for name in ("x", "average"):
        if rows[name] is not None and rows[name].shape[1] < width:
            rows[name] = _widened(rows[name], width, [1])
    given = {agent: found for agent in present if (found := samples[agent].evidence)}
    evidence = _evidence(given, count, rows["x"].shape[1]) if len(given) == len(present) else None
    priced = {agent: told for agent in present if (told := samples[agent].priced)}
    if len(priced) == len(present):
        parts = _stacked_fields(priced, count, [field.name for field in dataclasses.fields(PriceEvidence)])
        rows["priced"] = PriceEvidence(
            **parts | {"lengths": _widened(parts["lengths"], rows["x"].shape[1], [1])}
        )
    return Sample(k, **rows, halvings=max(each.halvings for each in samples.values()), evidence=evidence)


def _evidence(parts: dict[int, Evidence], count: int, width: int) -> Evidence:
    if any(part.curvature.ndim == 2 for part in parts.values()):
        for agent, part in parts.items():
            if part.curvature.ndim == 3:
                parts[agent] = dataclasses.replace(part, curvature=part.curvature.diagonal(0, 1, 2))
    names = [field.name for field in dataclasses.fields(Evidence) if field.name != "aggregate"]
    rows = _stacked_fields(parts, count, names)
    for name, array in rows.items():
        axes = array.ndim - 1 if name in ("curvature", "shortfall") else 1
        rows[name] = _widened(array, width, range(array.ndim - axes, array.ndim))
    if not (more := {agent: part.aggregate for agent, part in parts.items() if part.aggregate}):
        return Evidence(**rows)
    extra = _stacked_fields(more, count, [field.name for field in dataclasses.fields(AggregateEvidence)])
    extra |= {
        "jacobian": _widened(extra["jacobian"], width, [2]),
        "cross": _widened(extra["cross"], width, [1]),
    }
    return Evidence(**rows, aggregate=AggregateEvidence(**extra))


def _stacked_fields(parts: dict[int, Any], count: int, names: Iterable[str]) -> dict[str, Any]:
    return {name: _stacked({i: getattr(part, name) for i, part in parts.items()}, count) for name in names}


def _stacked(parts: dict[int, Array | None], count: int) -> Array | None:
    """Padded with zeros to the largest."""
    known = {agent: part for agent, part in parts.items() if part is not None}
    if not known:
        return None
    rows = np.zeros((count, *map(max, zip(*(part.shape[1:] for part in known.values()), strict=True))))
    for agent, part in known.items():
        rows[agent : agent + 1][tuple(slice(size) for size in part.shape)] = part
    return rows


def _widened(array: Array, width: int, axes: Container[int]) -> Array:
    return np.pad(array, [(0, (width - size) * (axis in axes)) for axis, size in enumerate(array.shape)])
