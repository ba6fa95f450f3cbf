import numpy as np
import pytest

import flockopt as fo
from support.cases import ANSWERS, error, points, quadratic_agents, quadratic_optimum, smooth_case

TRACKERS = ["gradient-tracking", "heavy-ball", "extra", "ugnh", "dagt", "dagt-hb", "dagt-nes"]
DEGREE_FOUR = [[i, (i + hop) % 10] for i in range(10) for hop in (1, 2)]
LOSSES = {
    "30%": {"loss": 0.3},
    "50%": {"loss": 0.5},
    "30% in bursts": {"loss": 0.3, "burst": 10},
    "50% in bursts": {"loss": 0.5, "burst": 10},
    "uneven": {
        "loss": 0.1,
        "overrides": [
            {"link": link, "one_way": True, "loss": 0.04 * n} for n, link in enumerate(DEGREE_FOUR)
        ],
    },
}


def lossy(keys, links, rounds=30_000, **more):
    links = {"delivery": "best-effort"} | links
    return fo.simulate(
        fo.Experiment(**keys, network=DEGREE_FOUR, links=links, rounds=rounds, tolerance=1e-12, **more)
    )


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", TRACKERS)
def test_the_ledger_keeps_the_optimum(name, loss):
    keys, optimum = smooth_case(name, 10)
    result = lossy(keys, LOSSES[loss])
    assert error(result, optimum) < 1e-8
    assert result.messages["lost"] > 0.2 * result.messages["sent"] and result.messages["resent"] == 0


@pytest.mark.parametrize("compensation", ["self", "none"])
def test_without_the_ledger_tracking_misses_the_optimum(compensation):
    keys, optimum = smooth_case("gradient-tracking", 10)
    assert error(lossy(keys, {"loss": 0.3, "compensation": compensation}, 2000), optimum) > 0.01


def test_heavy_ball_with_different_sets_keeps_converging_under_loss():
    experiment = fo.Experiment.from_file(ANSWERS / "heavy-ball.toml").replace(
        {"algorithm.step": {"scale": 1, "power": 1, "offset": 10}},
        links={"delivery": "best-effort", "loss": 0.3},
        rounds=8192,
    )
    metrics = fo.simulate(experiment).metrics
    early, middle, late = (
        metrics["distance"][(metrics["round"] > k / 2) & (metrics["round"] <= k)].mean()
        for k in (128, 1024, 8192)
    )
    assert late < middle / 4 < early / 16 and late < 0.02


def event(k, action, **subject):
    return {"round": k, "action": action, **subject}


@pytest.mark.parametrize("links", [{"delivery": "reliable"}, {"loss": 0.2}])
@pytest.mark.parametrize("name", [*TRACKERS, "proximal-tracking"])
def test_a_crash_leaves_the_survivors_optimum_and_a_restart_the_whole(name, links):
    keys, optimum = smooth_case(name, 10, among=np.arange(10) != 4)
    crash = event(25, "crash", agent="4")
    result = lossy(keys, links, events=[crash])
    assert (result.status, result.missing) == ("degraded", ["4"]) and error(result, optimum) < 1e-8
    result = lossy(keys, links, events=[crash, event(90, "restart", agent="4")])
    assert result.status == "converged" and error(result, smooth_case(name, 10)[1]) < 1e-8


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_a_partition_is_reported_and_a_healed_one_merges(delivery):
    keys, optimum = smooth_case("gradient-tracking", 10)
    links, split = (
        {"delivery": delivery, "gone_after_s": 0.5},
        event(20, "partition", groups=[["0", "1", "2"]]),
    )
    result = lossy(keys, links, 3000, events=[split])
    assert result.status == "degraded" and result.components == [list("3456789"), list("012")]
    assert np.abs(points(result)[:3] - quadratic_optimum(10, among=slice(3))).max() < 1e-8
    result = lossy(keys, links, 3000, events=[split, event(400, "heal")])
    assert result.status == "converged" and result.window == 381 and error(result, optimum) < 1e-8


def test_a_message_later_than_the_deadline_is_lost():
    keys, optimum = smooth_case("gradient-tracking", 10)
    result = lossy(keys, {"delay_ms": 10, "jitter_ms": 10, "deadline_ms": 15})
    assert result.messages["lost"] / result.messages["sent"] == pytest.approx(0.25, abs=0.02)
    assert error(result, optimum) < 1e-8


def test_stale_mixing_is_exact_only_in_the_form_that_keeps_sums():
    keys, optimum = smooth_case("dagt-hb", 10)
    assert error(lossy(keys, {"stale": 2}), optimum) < 1e-8
    assert error(lossy(keys, {"stale": 2, "compensation": "self"}), optimum) > 0.01


def test_the_achieved_window_and_a_replay_from_the_run_folder(tmp_path):
    experiment = fo.Experiment(
        agents=quadratic_agents(4),
        algorithm={"step": 0.02},
        rounds=60,
        links={"delivery": "best-effort", "loss": 0.3},
    )
    first = fo.simulate(experiment, out=tmp_path)
    carried = fo.load(tmp_path).links.carried(0, 60)
    assert first.window == min(
        T for T in range(1, 61) if all(carried[k : k + T].any(axis=0).all() for k in range(61 - T))
    )
    assert first.window > 2
    replayed = fo.simulate(experiment.replace({"links.loss": 0.0}), replay=tmp_path)
    assert np.array_equal(points(replayed), points(first))
    with pytest.raises(fo.InputError, match="other agents, links or events"):
        fo.simulate(experiment.replace(network="line"), replay=tmp_path)
