"""`dispatch` and `charging`, and the files that they read."""

import cvxpy as cp
import numpy as np
import pytest

import flockopt as fo
from flockopt.data.matpower import read_case
from flockopt.problems.builtin.charging import charging
from support.sharing import LOSSY, dispatched, pglib

# A triangle of like lines. Two thirds of a generator's power take the direct one to the load at bus 30.
CASE = """function mpc = triangle
mpc.version = '2';  % a comment with ] and mpc.gen = [
mpc.baseMVA = 100;
%{
mpc.bus = [];
%}
mpc.bus = [
    10 3 0 0 0;
    20 2 0 0 0
    30, 1, 8.5e1, 20, ... the shunt counts as load
       5;
];
mpc.gen = [
    10 0 0 0 0 1 100 1 200 0;
    10 0 0 0 0 1 100 0 200 0;
    20 0 0 0 0 1 100 1 Inf 0;
];
mpc.gencost = [
    2 500 0 2 10 7 0 0;
    2 0 0 1 0 0 0 0;
    1 0 0 2 0 0 100 3000;
];
mpc.branch = [
    10 20 0 0.1 0 0 0 0 0 0 1;
    10 30 0 0.1 0 50 0 0 1.05 0 1;
    20 30 0 0.1 0 99 0 0 0 0 1;
    20 30 0 0.1 0 1 0 0 0 0 0;
];
mpc.bus_name = { 'it''s 100% }'; 'b'; 'c' };
mpc.dcline = [10 20 1];
"""
DEGREE_4 = {"network": {"graph": "regular", "degree": 4}, "links": LOSSY}


def dispatch(folder, text=CASE, name="case.m", **keys):
    (folder / name).write_text(text)
    return fo.Experiment(problem={"kind": "dispatch", "data": name} | keys, folder=folder, tolerance=1e-7)


def test_a_full_line_brings_in_the_dear_generator(tmp_path):
    free = fo.simulate(dispatch(tmp_path))
    assert free.x == pytest.approx([90, 0], abs=1e-4) and free.objective == pytest.approx(907)
    assert "line limits" in free.warnings[0]
    slow = fo.simulate(dispatch(tmp_path, line_limits=True).replace(rounds=150))
    assert slow.status == "completed" and 'curvature = "full"' in " ".join(slow.warnings)
    result = fo.simulate(
        dispatch(tmp_path, line_limits=True).replace({"algorithm.curvature": "full"}, rounds=150)
    )
    assert result.status == "converged" and result.x == pytest.approx([60, 30], abs=1e-4)
    assert result.resources["lines_forward"].use == pytest.approx([50, 40])
    # One more MW of load takes 2 from the dear generator, and 1 less from the cheap one.
    assert result.prices["power"] == pytest.approx([50]) and result.prices["lines_forward"] == pytest.approx(
        [-60, 0], abs=1e-4
    )
    assert all(word in result.warnings[0] for word in ("reactive", "taps", "start-up", "rows 2", "dcline"))
    assert fo.simulate(dispatch(tmp_path, demand=45.0, line_limits=True)).x == pytest.approx(
        [45, 0], abs=1e-4
    )


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("mpc.baseMVA = 100;", "system('touch ran');", r"line 3: \"system.*Code is never run"),
        ("mpc.dcline = [10 20 1];", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", "line 30: .*Code is never run"),
        ("       5;\n];", "       5;\n] * 2;", "line 7: .*not a whole table"),
        ("20 2 0 0 0", "20 2 1/3 0 0", "line 9: row 2 of bus has '1/3', which is not a number"),
        ("20 2 0 0 0", "20 2 0 0 0 0", "row 2 of bus has 6 numbers, and row 1 has 5"),
        ("20 2 0 0 0", "20 2 NaN 0 0", "row 2 of bus has Inf or NaN"),
        ("20 2 0 0 0", "10 2 0 0 0", "two rows of bus have the number 10"),
        ("mpc.gencost", "mpc.costs", "has no rows of mpc.gencost"),
        ("    2 0 0 1 0 0 0 0;\n", "", "gencost has 2 rows, but gen has 3"),
        ("20 0 0 0 0 1", "21 0 0 0 0 1", "row 3 of gen names bus 21"),
        ("1 200 0;", "1 200 300;", "row 1 of gen: its least output, 300"),
        ("2 10 7 0 0", "3 -1 7 0 0", "row 1 of gencost: .*not convex"),
        ("2 10 7 0 0", "4 1 7 0 0", "row 1 of gencost: has a term above the second power"),
        ("2 10 7 0 0", "5 1 7 0 0", "row 1 of gencost: n = 5 does not fit"),
        ("0 0.1 0 50", "0 0 0 50", "row 2 of branch has no reactance"),
        (
            "0 1;\n    20 30 0 0.1 0 99 0 0 0 0 1",
            "0 0;\n    20 30 0 0.1 0 99 0 0 0 0 0",
            "2 islands .* bus 30",
        ),
    ],
)
def test_a_faulty_case_is_refused_with_its_place(old, new, complaint, tmp_path):
    assert old in CASE
    with pytest.raises(fo.InputError, match=r"case\.m: .*" + complaint):
        fo.check(dispatch(tmp_path, CASE.replace(old, new, 1), line_limits=True))


def test_a_case_that_is_cut_short_is_never_misread(tmp_path):
    (path := tmp_path / "case.m").write_text(CASE)
    whole = read_case(path)
    for end in range(0, CASE.index("];\nmpc.branch"), 7):
        path.write_text(CASE[:end])
        with pytest.raises(fo.InputError):
            read_case(path)
    for encoding in ("utf-16", "cp1251"):
        path.write_bytes(f"% Сеть\n{CASE}".replace("\n", "\r\n").encode(encoding))
        assert np.array_equal(read_case(path).bus, whole.bus)


def test_a_table_of_generators(tmp_path):
    table = "name;quadratic;Linear;max;min\nash;0,01;10;100;0\nbirch;0,02;12;80;0\ncedar;0,025;15;60;0\n"
    result = fo.simulate(dispatch(tmp_path, table, "generators.csv", demand=200.0))
    assert result.x == pytest.approx(dispatched(200, [0, 1, 2])[0], abs=1e-4)
    with pytest.raises(fo.InputError, match="demand: is missing"):
        fo.check(dispatch(tmp_path, table, "generators.csv"))
    with pytest.raises(fo.InputError, match=r"row 3, column 'max': the value is missing; fill it in$"):
        fo.check(dispatch(tmp_path, table.replace(";80;", ";;"), "generators.csv", demand=200.0))


@pytest.mark.parametrize(
    ("case", "lines", "optimum", "rounds", "within"),
    [
        ("24_ieee_rts", False, 61001.240312, 600, 1e-5),
        ("73_ieee_rts", False, 183003.720937, 600, 1e-5),
        ("30_ieee", True, 7472.814670, 1500, 1e-5),
        ("118_ieee", False, 93026.729546, 2000, 1e-4),
    ],
)
def test_the_pglib_cases_reach_their_optima_through_loss(case, lines, optimum, rounds, within):
    problem = {"kind": "dispatch", "data": pglib(case), "line_limits": lines}
    result = fo.simulate(fo.Experiment(problem=problem, rounds=rounds, tolerance=within / 100, **DEGREE_4))
    assert result.optimum == pytest.approx(optimum, rel=1e-9)
    assert result.objective == pytest.approx(optimum, rel=within)
    assert all((each.violation <= within * np.abs(each.total)).all() for each in result.resources.values())


def test_a_hundred_cars_match_cvxpy():
    cars, x = charging(100), cp.Variable((100, 24))
    tariff, most = cars[0].costs[0].c, np.array([car.sets[0].upper for car in cars])
    feeder = cp.sum(x, axis=0) <= 200
    own = [x >= 0, x <= most, cp.sum(x, axis=1) == [car.sets[1].b[0] for car in cars]]
    central = cp.Problem(cp.Minimize(cp.sum(x @ tariff) + 0.001 * cp.sum_squares(x)), [feeder, *own])
    central.solve(cp.CLARABEL)
    result = fo.simulate(
        fo.Experiment(problem={"kind": "charging", "agents": 100}, tolerance=1e-5, **DEGREE_4)
    )
    assert result.status == "converged" and result.objective == pytest.approx(central.value, rel=1e-4)
    assert result.x.reshape(100, 24).sum(axis=0).max() < 200 * (1 + 1e-4)
    assert (feeder.dual_value > 1e-3).sum() > 3
    assert result.prices["feeder"] == pytest.approx(-feeder.dual_value, abs=1e-5)


def test_cars_and_prices_from_tables(tmp_path):
    (tmp_path / "cars.csv").write_text("car,arrive,leave,energy,power\nvan,0,3,5,10\ntaxi,0.5,2,4,6\n")
    (tmp_path / "prices.csv").write_text("slot,price\n0,0.1\n1,0.2\n2,0.4\n")
    problem = {"kind": "charging", "data": "cars.csv", "prices": "prices.csv", "slot_hours": 0.5, "wear": 0.0}
    experiment = fo.Experiment(problem=problem | {"limit": [8, 7, 9]}, folder=tmp_path, tolerance=1e-7)
    result = fo.simulate(experiment)
    assert result.status == "converged" and result.resources["feeder"].use == pytest.approx(
        [8, 7, 3], abs=1e-4
    )
    assert result.prices["feeder"] == pytest.approx([-0.15, -0.1, 0], abs=1e-6)
    assert result.agents["1"].x[0] <= 3
    for changes, complaint in (
        ({"problem.limit": None}, "limit: is missing"),
        ({"problem.limit": [1, 2]}, "limit: lists 2 values, but there are 3 slots"),
        ({"problem.slot_hours": 0.25}, r"cars\.csv: car 2: its energy must be from 0 to the 2\.25"),
        ({"problem.agents": 3}, r"3 agents, but .*cars\.csv has 2 cars"),
        ({"resources": {"feeder": {"at_most": 1}}}, r"resources\.feeder: this problem sets it itself"),
    ):
        with pytest.raises(fo.InputError, match=complaint):
            fo.check(experiment.replace(changes))
