"""Runs on stochastic gradients: what they learn, and what their verdicts say."""

import importlib.util
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from sklearn.linear_model import LogisticRegression

import flockopt as fo
from support import digits
from support.batch_tables import fitted
from support.cases import ROOT, points
from support.fake_fleet import FakeFleet

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(400, 3))
TARGETS = ROWS @ [1.0, -2.0, 0.5] + RANDOM.normal(size=400)
BEST = np.linalg.lstsq(ROWS, TARGETS)[0]
FAR = "may be far from the optimum"


def own_agents(how, unit=1.0, length=1.0, rows=ROWS, targets=TARGETS):
    """Least squares as a user would write it, with the cost in `unit` and x in `length`."""

    def agent(A, b):
        own_rng = np.random.default_rng(len(A) + int(abs(b[0]) * 1000))

        def value(x):
            return unit * ((A @ x - b) ** 2).mean() / 2

        def gradient(x, chosen=slice(None)):
            return unit * (A[chosen] @ x - b[chosen]) @ A[chosen] / len(b[chosen])

        def estimate(x, rng):
            return gradient(x, rng.integers(len(b), size=8))

        costs = {
            "estimate": fo.Function(value, stochastic_gradient=estimate),
            "both": fo.Function(value, gradient, stochastic_gradient=estimate),
            "undeclared": fo.Function(value, lambda x: estimate(x, own_rng)),
            "unseeded": fo.Function(value, stochastic_gradient=lambda x, _: estimate(x, own_rng)),
            "late": fo.Function(value, lambda x: estimate(x, own_rng) if x.any() else gradient(x)),
        }
        return fo.Agent(costs[how], start=np.zeros(A.shape[1]))

    return [agent(rows[i::4] / length, targets[i::4]) for i in range(4)]


def table(**keys):
    problem = {"kind": "least-squares", "data": (ROWS, TARGETS), "agents": 4, "batch": 8, "intercept": False}
    return fo.Experiment(problem=problem | keys.pop("problem", {}), **keys)


@pytest.mark.parametrize("name", ["defaults", "tumours-svm", "labour-svm", "houses-lasso", "wine"])
def test_a_standardised_table_is_fitted_with_no_alarm(name):
    result, cost, least, score, best_score = fitted(name, True, rounds=2500 if name == "wine" else 1000)
    assert cost < 1.01 * least and score == pytest.approx(best_score, abs=0.01)
    assert (result.status, result.warnings) == ("completed", []) and "halvings" not in result.algorithm


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("name", ["tumours", "labour-svm", "concrete"])
def test_a_raw_table_that_is_far_off_says_by_how_much(name, reference):
    result, cost, least, *_ = fitted(name, False, rounds=300, reference=reference)
    (warning,) = result.warnings
    assert cost > 1.1 * least and FAR in warning and "standardize = true" in warning
    assert 0.3 < float(re.search(r"(\S+) above", warning)[1]) / (cost - least) < 3


def test_many_uncentred_columns_do_not_pass_on_a_diagonal():
    rows = np.random.default_rng(1).normal(size=(1200, 501))
    problem = {"data": (rows + 1000, 100 + rows[:, 0] - rows[:, 1]), "batch": 64}
    result = fo.simulate(table(problem=problem, rounds=200))
    assert result.objective > 1000 and FAR in result.warnings[0]


@pytest.mark.parametrize("name", ["heavy-ball", "extra", "ugnh", "dgd", "subgradient-averaging"])
def test_every_chosen_step_fades_and_bears_single_rows(name):
    result = fo.simulate(table(problem={"batch": 1}, algorithm=name))
    assert result.algorithm["step"]["power"] == 1 and "halvings" not in result.algorithm
    assert result.x == pytest.approx(BEST, abs=0.06)


def test_an_outlying_row_does_not_blow_its_batch_up():
    rows = np.c_[ROWS, 20.0 * (np.arange(400) == 7)]
    result = fo.simulate(
        table(problem={"data": (rows, TARGETS), "batch": 2}, algorithm="projected-subgradient", rounds=4000)
    )
    assert "halvings" not in result.algorithm
    assert result.x == pytest.approx(np.linalg.lstsq(rows, TARGETS)[0], abs=0.05)


def test_a_constant_step_is_warned_of():
    result = fo.simulate(table(algorithm={"step": 1e-3}, rounds=50))
    assert "noise never dies down" in result.warnings[0]


@pytest.mark.parametrize("agents", [None, "both"])
def test_converged_rests_on_all_the_rows(agents):
    experiment = fo.Experiment(agents=own_agents(agents)) if agents else table(reference=False)
    loose = fo.simulate(experiment.replace(tolerance=0.2, rounds=3000, algorithm="subgradient-averaging"))
    assert loose.status == "converged"
    for agent in loose.agents.values():
        assert np.abs(agent.x - BEST).max() <= loose.residuals["distance"] * (1 + 1e-6) < 0.1
    tight = fo.simulate(experiment.replace(tolerance=1e-6, rounds=300))
    assert tight.status == "completed" and "was not reached" in tight.warnings[-1]


def test_an_exact_fit_converges():
    result = fo.simulate(table(problem={"data": (ROWS, ROWS @ BEST), "batch": 32}, tolerance=1e-3))
    assert (result.status, result.warnings) == ("converged", [])
    assert result.x == pytest.approx(BEST, abs=3e-3)


def test_a_box_holds_the_answer():
    agents = [{"set": [{"kind": "box", "lower": -0.8, "upper": 0.8}]}] * 4
    result = fo.simulate(table(agents=agents, reference=False))
    assert result.x == pytest.approx(lsq_linear(ROWS, TARGETS, (-0.8, 0.8)).x, abs=0.03)
    assert result.warnings == []


def test_the_survivors_learn_their_own_rows_through_loss():
    links, events = (
        {"delivery": "best-effort", "loss": 0.2},
        [{"round": 200, "action": "crash", "agent": "3"}],
    )
    result = fo.simulate(table(links=links, events=events, reference=False))
    assert (result.status, result.warnings) == ("degraded", [])
    assert result.x == pytest.approx(np.linalg.lstsq(ROWS[:300], TARGETS[:300])[0], abs=0.02)


@pytest.mark.parametrize("how", ["estimate", "undeclared", "unseeded", "late"])
def test_estimates_never_converge(how):
    result = fo.simulate(fo.Experiment(agents=own_agents(how), tolerance=0.5, rounds=200))
    assert (result.status, result.rounds) == ("completed", 200) and "tolerance of 0.5" in result.warnings[-1]
    assert ("agent 0 is not repeatable" in result.warnings[0]) == (how in ("undeclared", "unseeded"))


@pytest.mark.parametrize(("unit", "length"), [(1, 1), (1e-6, 1e4), (1e6, 1e-4)])
def test_a_cost_of_your_own_is_judged_from_estimates_in_any_units(unit, length):
    experiment = fo.Experiment(agents=own_agents("estimate", unit, length))
    result = fo.simulate(experiment)
    assert result.x / length == pytest.approx(BEST, abs=0.08) and result.warnings == []
    assert FAR in fo.simulate(experiment.replace(rounds=5)).warnings[0]


def test_samples_do_not_shift_the_draws_and_the_seed_does():
    for experiment in (table(rounds=40), fo.Experiment(agents=own_agents("both"), rounds=40)):
        x = fo.simulate(experiment).x
        assert np.array_equal(x, fo.simulate(experiment.replace(sample_every=7, tolerance=0.02)).x)
        assert not np.allclose(x, fo.simulate(experiment.replace(seed=1)).x, atol=1e-4)


@pytest.mark.parametrize("own", [False, True])
def test_the_engines_agree_through_a_restart(own):
    events = [{"round": k, "action": action, "agent": "1"} for k, action in ((20, "crash"), (35, "restart"))]
    keys = {"rounds": 80, "seed": 4, "events": events}
    experiment = (
        fo.Experiment(agents=own_agents("estimate"), **keys) if own else table(problem={"l1": 9.0}, **keys)
    )
    simulated, real = fo.simulate(experiment), fo.run(experiment, processes=2)
    assert real.trajectory["x"] == pytest.approx(simulated.trajectory["x"], abs=1e-10, nan_ok=True)
    assert (real.message, real.warnings) == (simulated.message, simulated.warnings)


@pytest.mark.parametrize("name", ["admm", "proximal-tracking", "proximal-minimization"])
def test_a_local_solve_is_refused_unless_the_batch_holds_every_row(name):
    with pytest.raises(fo.InputError, match=f"{name} cannot take stochastic gradients.*leave out `batch`"):
        fo.check(table(algorithm=name))
    with pytest.raises(fo.InputError, match="agent 0 is not repeatable"):
        fo.check(fo.Experiment(agents=own_agents("undeclared"), algorithm=name))
    assert not fo.check(table(algorithm=name, problem={"batch": 100})).unmet_assumptions


def test_a_faulty_estimate_is_named():
    agents = [fo.Agent(fo.Function(np.sum, stochastic_gradient=lambda x, rng: [1.0]), start=[0, 0])] * 2
    with pytest.raises(
        fo.FlockoptError, match=r"agent 0: .*stochastic_gradient has shape \(1,\), not \(2,\)"
    ):
        fo.check(fo.Experiment(agents=agents))
    with pytest.raises(fo.InputError, match="stochastic_gradient: must be a function"):
        fo.Function(np.sum, stochastic_gradient=True)


@pytest.mark.parametrize("how", ["estimate", "undeclared"])
def test_a_network_learns_with_defaults(how):
    result = fo.simulate(fo.Experiment(agents=digits.agents(how), seed=1))
    assert digits.accuracy(result.x) > 0.92 and "halvings" not in result.algorithm
    assert ["not repeatable" in warning for warning in result.warnings] == [True] * (how == "undeclared")


@pytest.mark.parametrize("scale", [0.1, 300])
def test_a_network_that_does_not_learn_warns(scale):
    algorithm = {"step": {"scale": scale, "power": 1, "offset": 100}}
    result = fo.simulate(fo.Experiment(agents=digits.agents("estimate"), algorithm=algorithm, rounds=200))
    assert digits.accuracy(result.x) < 0.2 and FAR in result.warnings[0]


@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")
def test_the_pytorch_example_learns_alike_on_both_engines():
    done = subprocess.run([sys.executable, ROOT / "examples/torch_digits.py"], capture_output=True, text=True)
    simulated, real = done.stdout.splitlines()
    assert simulated == real and float(real.split()[-1].rstrip("%")) > 94 and not done.stderr


def test_the_step_fades_early_where_noise_outweighs_the_way():
    random = np.random.default_rng(0)
    rows = random.normal(size=(20_000, 30))
    labels = np.sign(rows @ random.normal(size=30) / 4 + random.logistic(size=len(rows)))
    result = fo.simulate(table(problem={"kind": "logistic", "data": (rows, labels)}, sample_every=500))
    best = LogisticRegression(C=np.inf, fit_intercept=False).fit(rows, labels).coef_[0]
    cost, least = (np.logaddexp(0, -labels * (rows @ x)).sum() for x in (result.x, best))
    assert cost < 1.005 * least and result.warnings == []


@pytest.mark.parametrize("how", ["batch", "estimate", "undeclared"])
def test_shared_resources_and_aggregative_problems_refuse_estimates(how):
    costs = [agent.costs[0] for agent in own_agents(how.replace("batch", "estimate"))]
    costs = [fo.LeastSquares(ROWS, TARGETS, batch=8)] * 4 if how == "batch" else costs
    cure = "make the cost repeatable" if how == "undeclared" else "leave out `batch`"
    sharing = [fo.Agent(cost, start=np.zeros(3), uses={"power": [1, 1, 1]}) for cost in costs]
    with pytest.raises(fo.InputError, match=f"stochastic gradients for shared resources: {cure}"):
        fo.check(fo.Experiment(agents=sharing, resources={"power": {"equal": 1}}))
    coupled = [fo.Agent([cost, fo.Aggregative(np.dot)], start=np.zeros(3)) for cost in costs]
    with pytest.raises(fo.InputError, match=f"stochastic gradients for an aggregative problem: {cure}"):
        fo.check(fo.Experiment(agents=coupled, algorithm="dagt"))


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize(
    "name",
    ["push-pull", "gradient-tracking", f"{ROOT}/examples/own_algorithm.py:ExactDiffusion"],
    ids=["push-pull", "tracking", "own"],
)
def test_a_run_in_which_an_agent_caught_up_is_replayed(name, own):
    batched = [fo.Agent(fo.LeastSquares(ROWS[i::4], TARGETS[i::4], batch=8)) for i in range(4)]
    keys = {"agents": own_agents("both") if own else batched}
    fleet = FakeFleet(4, 80, "best-effort", algorithm={"name": name}, keys=keys)
    fleet.compute_s = {2: 0.07}
    real = fleet.result()
    assert len(real.links.skips) > 5
    assert points(fo.simulate(fleet.resolved.experiment, replay=real)) == pytest.approx(
        points(real), abs=1e-12
    )


def means(offset=0.0, apart=False):
    """Agents that each hold the squared distance to their own rows, and the mean of all rows."""

    def agent(rows):
        cost = fo.Function(
            lambda x: ((x - rows) ** 2).sum(axis=1).mean() / 2,
            stochastic_gradient=lambda x, rng: x - rng.choice(rows, 16).mean(axis=0),
        )
        return fo.Agent(cost, start=rows.mean(axis=0) * apart)

    return [agent(ROWS[i::4] + offset + 2 * i) for i in range(4)], ROWS.mean(axis=0) + offset + 3


@pytest.mark.parametrize("keys", [{"offset": 1e7}, {"apart": True}], ids=["far start", "own optima"])
def test_where_the_agents_start_raises_no_alarm(keys):
    agents, best = means(**keys)
    result = fo.simulate(fo.Experiment(agents=agents, rounds=300))
    excess = ((points(result) - best) ** 2).sum() / 2
    assert excess < 1e-3 * result.objective and result.warnings == []
    assert 0.3 < float(re.search(r"(\S+) above", result.message)[1]) / excess < 3
    assert FAR in fo.simulate(fo.Experiment(agents=agents, rounds=3)).warnings[0]
