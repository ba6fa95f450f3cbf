"""The report's HTML: no scripts, and nothing that is not inside the file."""

import base64
import html
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flockopt.reporting.coefficients import description, held_out_score, shortened
from flockopt.reporting.report import resources
from flockopt.reporting.report.tables import agent_rows
from flockopt.results.folder import RESOLVED
from flockopt.results.result import Result

_HERE = Path(__file__).parent
_STYLES = (_HERE.parent / "dashboard" / "static" / "page.css", _HERE / "report.css")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_AGENTS, _MOST_VALUES, _MOST_CHARACTERS = 100, 6, 20_000
_MOST_FEATURES, _MOST_CLASSES = 300, 20
_MOST_ENTRIES = 50


@dataclass(frozen=True)
class Picture:
    name: str
    section: str
    caption: str
    svg: bytes


class _Markup(str):
    """Text that is HTML already. Any other text is escaped."""


def _tag(tag: str, /, *children: object, **attributes: str) -> _Markup:
    named = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"' for key, value in attributes.items()
    )
    inner = "".join(child if isinstance(child, _Markup) else html.escape(str(child)) for child in children)
    return _Markup(f"<{tag}{named}>" if tag in ("img", "meta") else f"<{tag}{named}>{inner}</{tag}>")


def page(result: Result, pictures: list[Picture]) -> str:
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", f"{result.name}: {result.status}"),
        _tag("style", *(_Markup(path.read_text("utf-8")) for path in _STYLES)),
    )
    body = _tag(
        "body",
        *_opening(result),
        *_model(result),
        *_resources(result),
        *_sections(pictures),
        _agents(result),
        _provenance(result),
    )
    return f"<!doctype html>\n{_tag('html', head, body, lang='en')}\n"


def _number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "–"
    text = f"{value:.{digits}g}"
    return f"{value:.{min(digits, 3)}g}" if "e" in text else text


def _engine(result: Result) -> str:
    return "simulated" if result.engine == "simulate" else "over MQTT"


def _opening(result: Result) -> Iterator[_Markup]:
    yield _tag(
        "header",
        _tag("h1", result.name or "flockopt"),
        _tag("span", result.status, id="status", class_="badge", data_status=result.status),
        _tag("span", f"{result.algorithm.get('name', '')}, {_engine(result)}", class_="muted"),
    )
    yield _tag("p", result.message, class_="notice", data_status=result.status)
    for warning in result.warnings:
        yield _tag("p", warning, class_="notice", data_status="warning")
    count, counts = len(result.links.spec.ids if result.links else result.agents), result.messages
    optimum = "optimum unknown" if result.optimum is None else f"optimum {_number(result.optimum, 7)}"
    gone = f", {len(result.missing):,} gone" if result.missing else ""
    progress = (
        _step_tiles(result)
        if result.steps
        else (
            ("Rounds", f"{result.rounds:,}", f"in {result.seconds:,.2f} s"),
            ("Objective", _number(result.objective, 7), optimum),
            ("Disagreement", _number(result.consensus_error, 2), ""),
            (
                "From the optimum",
                _number(result.distance, 2),
                optimum if result.distance is None else "largest error in x",
            ),
        )
    )
    tiles = (
        *progress,
        ("Agents", f"{count - len(result.missing):,}", f"of {count:,}{gone}"),
        ("Messages", f"{counts.get('sent', 0):,}", f"{counts.get('lost', 0):,} lost"),
    )
    yield _tag(
        "dl",
        *(
            _tag("div", _tag("dt", name), _tag("dd", value, _tag("small", note)))
            for name, value, note in tiles
        ),
        class_="tiles",
    )
    if result.steps:
        if not len(result.steps.step):
            yield _tag("section", "No step has been recorded, so there are no charts.")
    elif not len(result.metrics.get("round", ())):
        yield _tag("section", "The run ended before any round was measured, so it has no curves.")
    elif not result.trajectory:
        yield _tag("section", "Trajectories are saved when a run ends, so this one has none.")


def _step_tiles(result: Result) -> tuple[tuple[str, str, str], ...]:
    steps, spec = result.steps, result.links.spec if result.links else None
    assert steps and spec and spec.live
    taken, period_s = int(steps.step.max(initial=-1)) + 1, spec.live.period_s
    converged = (steps.converged == steps.decided).all(axis=1).sum()
    rounds = float(np.median(np.fmax.reduce(steps.rounds, axis=1))) if taken else None
    planned = f"of {spec.live.steps:,}" if spec.live.steps else "until stopped"
    return (
        ("Steps", f"{taken:,}", planned + (f", every {period_s:g} s" if period_s else "")),
        ("Converged", f"{converged:,}", f"of {len(steps.step):,} steps recorded"),
        ("Rounds in a step", _number(rounds, 7), f"median; at most {spec.rounds:,}"),
        ("Objective", _number(result.objective, 7), "in the last step"),
    )


def _model(result: Result) -> Iterator[_Markup]:
    if result.model is None:
        return
    headings, named, is_cut = shortened(result.model, _MOST_FEATURES, _MOST_CLASSES)
    notes = [f"{description(result.model)}. The coefficients are in the columns' own units."]
    if score := held_out_score(result):
        notes.append(f"On the held-out rows, {score[0]} is {score[1]:.4g}.")
    if is_cut:
        notes.append("coefficients.csv has them all.")
    rows = (
        _tag("tr", _tag("th", name), *(_tag("td", f"{value:.6g}") for value in values))
        for name, values in named
    )
    table = _table(("Feature", *headings), rows)
    yield _tag("section", _tag("h2", "Model"), _tag("p", " ".join(notes), class_="muted"), table, id="model")


def _resources(result: Result) -> Iterator[_Markup]:
    if not (entries := list(resources.rows(result))):
        return
    note = "A price is the rise of the optimal cost for one more unit of the total."
    note += " These are the last step's." * bool(result.steps)
    if len(entries) > _MOST_ENTRIES:
        note += f" Of {len(entries):,} entries, the violated and priced come first; resources.csv has all."
        entries = sorted(entries, key=lambda entry: (not entry[-2], not entry[-1]))[:_MOST_ENTRIES]
    rows = (
        _tag(
            "tr",
            _tag("th", name),
            *(_tag("td", cell) for cell in (entry, sense, *(_number(v, 7) for v in values))),
        )
        for name, entry, sense, *values in entries
    )
    table = _table(map(str.capitalize, resources.COLUMNS), rows)
    yield _tag("section", _tag("h2", "Resources"), _tag("p", note, class_="muted"), table, id="resources")


def _sections(pictures: list[Picture]) -> Iterator[_Markup]:
    for title, group in itertools.groupby(pictures, lambda picture: picture.section):
        yield _tag("section", _tag("h2", title), *map(_figure, group))


def _figure(picture: Picture) -> _Markup:
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.svg).decode()}"
    image = _tag("img", src=source, alt=picture.name.replace("-", ", against ").replace("_", " "))
    return _tag("figure", image, _tag("figcaption", picture.caption, class_="muted"), id=picture.name)


def _table(headings: Iterable[str], rows: Iterable[_Markup]) -> _Markup:
    head = _tag("thead", _tag("tr", *(_tag("th", heading) for heading in headings)))
    return _tag("div", _tag("table", head, _tag("tbody", *rows)), class_="scroll")


def _agents(result: Result) -> _Markup:
    agents = agent_rows(result)
    note = ""
    if len(agents) > _MOST_AGENTS:
        note = f"{_MOST_AGENTS} of {len(agents):,}, the gone ones first; agents.csv has all"
        agents = sorted(agents, key=lambda agent: agent["status"] != "gone")[:_MOST_AGENTS]
    timed = (
        {"compute_s": "Computing, s", "wait_s": "Waiting, s", "restarts": "Restarts"}
        if result.devices
        else {}
    )
    rows = []
    for agent in agents:
        x = [_number(value, 6) for value in agent["x"][:_MOST_VALUES]] + ["…"] * (
            len(agent["x"]) > _MOST_VALUES
        )
        badge = _tag("span", agent["status"], class_="badge", data_status=agent["status"])
        cells = [badge, *(_number(agent[key], 4) for key in timed), ", ".join(x) or "–"]
        rows.append(
            _tag(
                "tr",
                _tag("th", agent["agent"]),
                *(_tag("td", cell) for cell in cells),
                data_agent=agent["agent"],
            )
        )
    heading = _tag("h2", "Agents ", _tag("span", note, class_="muted"))
    return _tag("section", heading, _table(("Agent", "Status", *timed.values(), "Last x"), rows), id="agents")


def _provenance(result: Result) -> _Markup:
    settings = (
        f"{key} = {json.dumps(value, ensure_ascii=False)[:200]}" for key, value in result.algorithm.items()
    )
    facts = {
        "Algorithm": ", ".join(settings),
        "Engine": _engine(result),
        "Seed": result.seed,
        "Versions": ", ".join(f"{name} {version}" for name, version in result.versions.items()),
        "Traffic": ", ".join(f"{count:,} {what}" for what, count in result.messages.items()),
        **({} if result.steps else {"Achieved T": result.window or "–"}),
    }
    rows = (_tag("tr", _tag("th", name), _tag("td", fact)) for name, fact in facts.items())
    return _tag(
        "section",
        _tag("h2", "How it was run"),
        _tag("table", _tag("tbody", *rows)),
        *_experiment(result),
        id="facts",
    )


def _experiment(result: Result) -> Iterator[_Markup]:
    if result.folder and (path := result.folder / RESOLVED).is_file():
        # A report gets passed around, and the folder says only whose machine made it.
        text = re.sub(r"^folder = .*\n", "", path.read_text("utf-8", "replace"), count=1, flags=re.M)
        if len(text) > _MOST_CHARACTERS:
            text = f"{text[:_MOST_CHARACTERS]}\n… The rest is in {RESOLVED}."
        yield _tag("details", _tag("summary", "The experiment, with its defaults"), _tag("pre", text))
