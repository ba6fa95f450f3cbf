"""What was released keeps working: names, arguments, flags, keys, and what users have stored."""

import json
import shutil

import pytest

import flockopt as fo
from support.cases import ROOT
from support.surface import surface

STORED = ROOT / "tests/stored"


@pytest.mark.parametrize("release", sorted(STORED.glob("surface-*.json")), ids=lambda path: path.stem)
def test_the_released_surface_is_still_there(release):
    then, now = json.loads(release.read_text()), surface()
    assert set(then["names"]) - set(now["names"]) == set()
    for call, released in then["calls"].items():
        for name, argument in now["calls"][call].items():
            if name not in released:
                assert argument["default"] != "required", f"{call} now needs {name}"
                continue
            assert released[name]["position"] in (None, argument["position"]), f"{call}: {name} has moved"
            assert released[name]["default"] in ("required", argument["default"]), f"{call}: {name}'s default"
        assert released.keys() <= now["calls"][call].keys(), call


def test_a_comparison_of_format_1_is_resumed_and_loses_nothing(tmp_path):
    folder = shutil.copytree(STORED / "comparison-format-1", tmp_path / "stored")
    before = json.loads((folder / "comparison.json").read_text())
    cases = {path: path.read_bytes() for path in folder.glob("cases/*")}
    comparison = fo.compare(folder / "sweep.toml", out=folder, jobs=1)
    assert comparison.status == "completed" and len(cases) == 2
    assert all(path.read_bytes() == content for path, content in cases.items())
    for then, now in zip(before["rows"], comparison.rows, strict=True):
        assert then.keys() <= now.keys()
        assert (now["reached"], now["rounds_median"]) == (then["reached"], then["rounds_median"])
        assert now["final_error"] == pytest.approx(then["final_error"], abs=1e-12)


def test_a_live_run_of_format_1_opens_whole(tmp_path):
    folder = shutil.copytree(STORED / "live-format-1", tmp_path / "stored")
    result = fo.load(folder)
    steps = result.steps
    assert result.status == "completed" and steps.step.tolist() == [0, 1, 2] and steps.converged.all()
    assert steps.inputs["1"]["level"].tolist() == [3, 6, 9]
    assert steps.x["0"][:, 0] == pytest.approx([2, 5, 8], abs=1e-5)
    assert fo.report(folder).exists()
