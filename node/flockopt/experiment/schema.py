"""The keys of an experiment, their types and their ranges. docs/experiment.md describes them."""

import os
import re
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from flockopt.data.tables.in_memory import InMemory
from flockopt.errors import InputError, suggestion
from flockopt_topologies.basics import TopologyError


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _name(value: object) -> object:
    return str(value) if type(value) is int else value


def _data(value: object) -> object:
    if not isinstance(value, str | InMemory):
        raise ValueError("must be a file's path")
    return value


def _test(value: object) -> object:
    if not (isinstance(value, str | InMemory) or (isinstance(value, float) and 0 < value < 1)):
        raise ValueError("must be a file's path, or a share of the rows between 0 and 1")
    return value


def _codes(value: object) -> object:
    """One code stands for a list of it."""

    def listed(codes: object) -> list[object]:
        each = codes if isinstance(codes, list) else [codes]
        if not all(type(code) in (str, int) or (type(code) is float and np.isfinite(code)) for code in each):
            raise ValueError("must be a list of finite numbers and words, or a table of such lists by column")
        return each

    return {str(key): listed(own) for key, own in value.items()} if isinstance(value, dict) else listed(value)


Count = Annotated[int, BeforeValidator(_whole), Field(ge=1, le=10**12)]
Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0, le=10**12)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Chance = Annotated[float, Field(ge=0, le=1)]
Id = Annotated[str, BeforeValidator(_name)]
Pair = Annotated[list[Id], Field(min_length=2, max_length=2)]
Column = str | int
Data = Annotated[Any, PlainValidator(_data)]


class Table(BaseModel):
    # Models are built on first use, since a run needs few of them and each takes milliseconds.
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class RateTable(Table):
    scale: NonNegative
    power: Annotated[float, Field(ge=0, le=4)] = 0.0
    offset: Positive = 1.0


class AlgorithmTable(Table):
    model_config = ConfigDict(extra="allow")
    name: Any = "heavy-ball"
    step: Any = None
    momentum: Any = None
    average: bool = False


class NetworkTable(Table):
    graph: Any = None
    directed: bool = False
    probability: Chance | None = None
    positions: str | None = None
    radius: Positive | None = None
    degree: Count | None = None
    schedule: Literal["static", "periodic", "random", "matching", "trace", "moving"] | None = None
    phases: Annotated[list[list[Pair]], Field(min_length=1)] | None = None
    density: Chance | None = None
    window: Count | None = None
    trace: str | None = None
    columns: list[str] | None = None
    slot: Positive | None = None
    speed: Positive | None = None
    weights: Any = "metropolis"
    largest_component: bool = False


class QualityTable(Table):
    preset: Literal["wifi-good", "wifi-congested", "cellular"] | None = None
    loss: Chance | None = None
    burst: Annotated[float, Field(ge=1, le=10_000)] | None = None
    delay_ms: NonNegative | None = None
    jitter_ms: NonNegative | None = None
    duplicate: Chance | None = None
    reorder: Chance | None = None
    rate_kbit: Positive | None = None
    noise: NonNegative | None = None


class OverrideTable(QualityTable):
    link: Pair
    one_way: bool = False


class CompressionTable(Table):
    kind: Literal["quantize", "float32", "top-k", "none"]
    bits: Annotated[int, BeforeValidator(_whole), Field(ge=2, le=16)] | None = None
    share: Annotated[float, Field(ge=0.01, le=1)] | None = None


def _kind(value: object) -> object:
    return {"kind": value} if isinstance(value, str) else value


class LinksTable(QualityTable):
    compression: Annotated[CompressionTable | None, BeforeValidator(_kind)] = None
    delivery: Literal["reliable", "best-effort"] = "reliable"
    compensation: Literal["ledger", "self", "none"] = "ledger"
    deadline_ms: Positive | None = None
    gone_after_s: Annotated[float, Field(ge=0.2)] = 10.0
    on_silence: Literal["drop", "wait"] = "drop"
    stale: Annotated[Whole, Field(le=1000)] = 0
    round_ms: Positive = 5.0
    realtime: bool = False
    overrides: list[OverrideTable] = Field(default_factory=list)


class EventTable(Table):
    round: Whole | None = None
    step: Whole | None = None
    action: Literal["crash", "restart", "cut", "restore", "partition", "heal"]
    agent: Id | None = None
    link: Pair | None = None
    groups: Annotated[list[list[Id]], Field(min_length=1)] | None = None


class ReadingTable(Table):
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Column | None = None


class LiveTable(ReadingTable):
    period_s: Annotated[float, Field(ge=0.001, le=10**8)] | None = None
    steps: Count | None = None
    inputs: dict[str, Any] = Field(default_factory=dict)
    table: Data | None = None
    record_mb: Positive = 50.0


class AgentTable(Table):
    id: Id | None = None
    start: Any = None
    cost: Any = ()
    set: Any = ()
    data: Data | None = None
    private: Whole = 0
    uses: Any = None


class PythonTable(Table):
    kind: str
    factory: str
    agents: Count | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class LearningTable(ReadingTable):
    kind: str
    agents: Count | None = None
    data: Data | None = None
    l1: NonNegative = 0.0
    l2: NonNegative = 0.0
    standardize: bool = False
    intercept: bool = True
    batch: Count | None = None
    positive: str | float | None = None
    partition: Literal["blocks", "shuffled", "column", "dirichlet"] | None = None
    partition_by: Column | None = None
    concentration: Positive = 0.5
    label: Column | None = None
    features: list[Column] | None = None
    ignore: list[Column] = Field(default_factory=list)
    categorical: list[Column] = Field(default_factory=list)
    missing: Literal["error", "drop"] = "error"
    missing_values: Annotated[Any, PlainValidator(_codes)] = None
    test: Annotated[Any, PlainValidator(_test)] | None = None
    header: bool | None = None


class ExperimentTable(Table):
    name: str | None = None
    folder: str | None = None
    rounds: Count = 1000
    seed: Annotated[Whole, Field(lt=2**32)] = 0
    tolerance: Positive | None = None
    sample_every: Count | None = None
    reference: bool | None = None
    algorithm: AlgorithmTable = Field(default_factory=AlgorithmTable)
    network: NetworkTable = Field(default_factory=NetworkTable)
    problem: dict[str, Any] | None = None
    agents: list[Any] = Field(default_factory=list)
    resources: dict[str, Any] = Field(default_factory=dict)
    links: LinksTable = Field(default_factory=LinksTable)
    events: list[EventTable] = Field(default_factory=list)
    live: LiveTable | None = None


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], given: object, where: str = "") -> Model:
    """The model, or an error for one fault; an unknown key comes first, as it often explains the rest."""
    try:
        return model.model_validate(given)
    except ValidationError as invalid:
        fault = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path, table = _walk(model, fault["loc"], where)
    if fault["type"] == "extra_forbidden":
        cause = f"unknown key; {suggestion(str(fault['loc'][-1]), table.model_fields)}"
    elif fault["type"] == "missing":
        cause = "is missing"
    elif fault["type"] in ("model_type", "dict_type"):
        cause = f"must be a table of keys, not {fault['input']!r:.60}"
    else:
        demand = re.sub(r"^\w+ should", "must", fault["msg"].removeprefix("Value error, ")).partition(
            " after validation"
        )[0]
        cause = f"{demand}, not {fault['input']!r:.60}"
    raise InputError(f"{path}: {cause}")


def _walk(model: type[BaseModel], location: tuple[int | str, ...], path: str) -> tuple[str, type[BaseModel]]:
    """The key's dotted name, and the table that holds it."""
    holder: type[BaseModel] | None = model
    for part in location:
        if isinstance(part, int):
            path += f"[{part}]"
        elif holder is not None:
            model, path = holder, f"{path}.{part}" if path else part
            annotation = model.model_fields[part].annotation if part in model.model_fields else None
            inner = (annotation, *typing.get_args(annotation))
            holder = next(
                (kind for kind in inner if isinstance(kind, type) and issubclass(kind, Table)), None
            )
    return path, model


def ordinary(value: Any) -> Any:
    """Python's tuples, paths and NumPy values as the lists, strings and numbers that a file would hold."""
    if isinstance(value, Mapping):
        return {key: ordinary(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [ordinary(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def at(where: object, separator: str = ": ") -> Iterator[None]:
    """Put a file's or a key's name before any complaint about input."""
    try:
        yield
    except (InputError, TopologyError) as error:
        raise InputError(f"{where}{separator}{error}" if where else str(error)) from None
