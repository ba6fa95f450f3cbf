"""DISROPT's ADMM, with its own local solvers: `mpirun -n N python -m peers.disropt_admm TASK`."""

import json
import warnings

import cvxpy
import numpy as np
from disropt.agents import Agent
from disropt.algorithms import ADMM
from disropt.functions import Logistic, Max, Norm, QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI
from peers.trials import SIZE, TASK, Trial, check_cost, each_penalty, terms

WORLD = MPI.COMM_WORLD
me = WORLD.Get_rank()
x = Variable(SIZE)
# DISROPT gives all its CVXPY variables one id, which CVXPY no longer takes for one variable. It would then
# fall back on CVXOPT with automatic derivatives, which is far slower, so that counts as an error here.
Variable._to_cvxpy = lambda _: x.cvx_var
warnings.filterwarnings("error", "CVXPY cannot solve")
warnings.filterwarnings("ignore", "Solution may be inaccurate")


def solve_in_time(problem, solver=None, solve=cvxpy.Problem.solve):
    """When its first solver fails, DISROPT asks for SCS, and one such solve must not outlast the cap."""
    return solve(problem, solver=solver, **({"time_limit_secs": TASK["cap_s"]} if solver == "SCS" else {}))


cvxpy.Problem.solve = solve_in_time


def cost_of(kind, own):
    """In DISROPT, `A @ x` is Aᵀx. Rows go in one matrix, which is far quicker than a term for each."""
    if kind == "squared-l2":
        return QuadraticForm(x, np.diag(own["weight"]) / 2)
    if kind == "l1":
        return Norm(np.diag(own["weight"]) @ x, order=1)
    A, b = own["A"], np.c_[own["b"]]
    if kind == "least-squares":
        return QuadraticForm(x, A.T @ A / 2, -A.T @ b, b.T @ b / 2)
    losses, ones = (-b * A).T @ x, np.ones_like(b)
    return ones @ (Logistic(losses) if kind == "logistic" else Max(losses + ones, 0 * ones))


def constraints_of(kind, own):
    if kind == "ball":
        return [Norm(x) <= float(own["radius"])]
    if kind == "halfspace":
        return [np.c_[own["a"]] @ x <= float(own["b"])]
    return [x >= np.c_[own["lower"] + np.zeros(SIZE)], x <= np.c_[own["upper"] + np.zeros(SIZE)]]


def largest(figures):
    WORLD.Allreduce(MPI.IN_PLACE, figures, MPI.MAX)
    return figures


def run(penalty, cap_s):
    zero = np.zeros((SIZE, 1))
    algorithm = ADMM(agent, {other: zero.copy() for other in (me, *neighbours)}, zero)
    WORLD.Barrier()
    trial = Trial(penalty, cap_s)
    algorithm.initialize_algorithm()
    while True:
        algorithm.iterate_run(penalty)
        if trial.is_over(algorithm.x[:, 0], largest):
            return trial


costs = [cost_of(*term) for term in terms(me, "costs")]
cost = sum(costs[1:], costs[0])
check_cost(me, cost.eval)
neighbours = sorted(i + j - me for i, j in TASK["edges"] if me in (i, j))
agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours)
agent.set_problem(Problem(cost, [each for term in terms(me, "sets") for each in constraints_of(*term)]))
run(float(TASK["penalties"][0]), 0.0)  # Its first solve imports the solvers.
results = each_penalty(run)
if me == 0:
    print(json.dumps(results))
