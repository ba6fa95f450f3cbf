"""Tables that stay on their devices."""

import numpy as np
import pytest

import flockopt as fo
from support.processes import Lab
from support.tables import IDS, NAMES, case


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("fleet")) as lab:
        lab.mosquitto()
        (lab.folder / "devices").mkdir()
        for id in IDS:
            lab.node(id, "--folder", "devices")
        yield lab


def run(fleet, keys, **options):
    """The operator's folder has none of the devices' files."""
    return fo.run(fo.Experiment(**keys | {"folder": fleet.folder}), fleet=True, broker=fleet.url, **options)


@pytest.mark.parametrize("name", NAMES)
def test_scikit_learns_fit(fleet, name):
    result = run(fleet, case(name).save(fleet.folder / "devices"))
    assert (result.status, result.warnings) == ("converged", [])
    case(name).check(result.model, fleet.folder / "devices")


def test_sparse_files_end_where_they_like(fleet):
    keys = case("iris").save(devices := fleet.folder / "devices")
    for id, text in zip(IDS, ["1 1:2\n-1 1:1", "1 2:1 5:3\n-1 4:1", "1 1:1 3:1"], strict=True):
        (devices / f"{id}.txt").write_text(text)
    model = run(fleet, keys).model
    assert len(model.weights) == 5
    assert model.weights == pytest.approx(fo.simulate(fo.Experiment(**keys)).model.weights, abs=1e-7)


def test_scores_and_warnings_are_the_simulators_and_quote_no_row(fleet):
    keys = case("penguins").save(devices := fleet.folder / "devices")
    (devices / "b.txt").write_text(
        "Secret title\n" + (devices / "b.txt").read_text() + "Gentoo,Dream,,,,,male\n"
    )
    keys |= {"algorithm": "heavy-ball", "tolerance": None, "rounds": 30}
    keys["problem"] |= {"test": 0.25, "missing": "drop", "standardize": True}
    result, simulated = run(fleet, keys), fo.simulate(fo.Experiment(**keys))
    assert result.metrics["test_accuracy"] == pytest.approx(simulated.metrics["test_accuracy"])
    assert result.warnings[:2] == simulated.warnings[:2] and "Secret" not in result.to_json()
    assert result.warnings[0] == "Agent b, b.txt: Skipped 1 row above the data (row 1)."
    assert result.warnings[1].endswith("(row 114).")


def test_attach_finishes_the_model_and_the_score(fleet):
    keys = case("penguins").save(devices := fleet.folder / "devices")
    (fleet.folder / "test.txt").write_text((devices / "all.txt").read_text())
    problem = keys["problem"] | {"test": "test.txt", "standardize": True}
    path = fleet.experiment(problem=problem, agents=keys["agents"], rounds=300, links={"delay_ms": 5})
    operator = fleet.flockopt("run", path, "--fleet", "--broker", fleet.url, "--out", "out")
    fleet.reach_round(5)
    operator.kill()
    operator.wait()
    fo.attach(fleet.folder / "out")
    result = fo.load(fleet.folder / "out")
    right = result.model.predict(devices / "all.txt") == case("penguins").labels
    assert result.test_accuracy == pytest.approx(right.mean()) and right.mean() > 0.9
    assert np.isfinite(result.metrics["test_accuracy"]).all()


def test_devices_draw_the_simulators_batches(fleet):
    keys = case("penguins").save(fleet.folder / "devices")
    keys |= {"algorithm": "heavy-ball", "tolerance": None, "rounds": 60, "seed": 2}
    keys["problem"] |= {"standardize": True, "batch": 8}
    result, simulated = run(fleet, keys), fo.simulate(fo.Experiment(**keys | {"reference": False}))
    assert result.x == pytest.approx(simulated.x, abs=1e-10) and result.algorithm["step"]["power"] == 1
    assert (result.message, result.warnings) == (simulated.message, simulated.warnings)
