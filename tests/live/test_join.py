"""Peers inside a program, on a real broker."""

import asyncio
import json
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import flockopt as fo
from support.processes import until

PROGRAM = """
import asyncio, itertools, json, sys
import flockopt as fo

async def main(path, id, broker, level):
    async with fo.join(path, id=id, broker=broker) as peer:
        while True:
            found = await peer.solve(fo.Agent(fo.Quadratic([[1.0]], [-float(level)])))
            print(json.dumps([found.step, found.converged, found.missing, found.x[0]]), flush=True)
            await asyncio.sleep(0.05)

asyncio.run(main(*sys.argv[1:]))
"""


def group(lab, name="group.toml", **keys):
    if lab.port is None:
        lab.mosquitto()
    return lab.experiment(
        name, **{"agents": [{"id": id} for id in "abc"], "algorithm": {"name": "admm"}} | keys
    )


def near(level):
    return fo.Agent(fo.Quadratic([[1.0]], [-level]))


async def solving(lab, path, id, agents, **options):
    async with fo.join(path, id=id, broker=lab.url) as peer:
        return [await peer.solve(agent, **options) for agent in agents]


async def logged(caplog, text):
    async with asyncio.timeout(60):
        while text not in caplog.text:
            await asyncio.sleep(0.01)


@pytest.mark.parametrize("method", ["admm", "heavy-ball"])
async def test_peers_start_in_any_order_stop_together_and_leave_nothing(lab, caplog, method):
    links = {"loss": 0.2, "delivery": "best-effort"}
    path = group(lab, algorithm={"name": method}, network={"graph": "line"}, links=links)
    threads, sockets = set(threading.enumerate()), len(psutil.Process().net_connections())
    levels = {"c": [9.0, 9.03], "a": [1.0, 1.0], "b": [2.0, 2.0]}
    first = asyncio.create_task(solving(lab, path, "c", map(near, levels["c"])))
    await logged(caplog, "Peer c is waiting for b.")
    others = [solving(lab, path, id, map(near, levels[id])) for id in "ab"]
    found = await asyncio.gather(first, *others)
    for step, mean in enumerate([4.0, 4.01]):
        solutions = [own[step] for own in found]
        assert [each.x[0] for each in solutions] == pytest.approx([mean] * 3, abs=1e-5)
        assert len({(each.step, each.rounds) for each in solutions}) == 1
        assert all(each.converged and not each.missing for each in solutions)
    assert found[0][1].rounds < found[0][0].rounds
    assert set(threading.enumerate()) <= threads and len(psutil.Process().net_connections()) <= sockets
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_peers_share_a_resource_and_make_up_for_one_that_leaves(lab):
    path = group(lab, resources={"power": {"equal": 11.0}}, links={"gone_after_s": 600})
    makers = [fo.Agent(fo.Quadratic([[cost]], [0.0]), uses={"power": 1.0}) for cost in (1.0, 2.0, 3.0)]
    a, _, c = await asyncio.gather(
        *(
            solving(lab, path, id, [agent] * times)
            for id, agent, times in zip("abc", makers, (2, 2, 1), strict=True)
        )
    )
    assert (a[0].x[0], c[0].x[0], a[0].prices["power"][0]) == pytest.approx((6, 2, 6), rel=1e-5)
    assert a[1].converged and a[1].missing == ["c"] and a[1].x[0] == pytest.approx(22 / 3, rel=1e-5)


async def test_a_deadline_or_a_cancel_gives_way_and_the_next_solve_converges(lab):
    path = group(lab)
    async with fo.join(path, id="a", broker=lab.url) as a, fo.join(path, id="b", broker=lab.url) as b:
        bounded = fo.Agent(fo.Quadratic([[1.0]], [-3.0]), fo.Box(1.0, 5.0))
        early = await a.solve(bounded, deadline_s=0.05)
        assert not early.converged and early.missing == ["b", "c"] and 1 <= early.x[0] <= 5
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(b.solve(near(100.0)), 0.05)
        async with fo.join(path, id="c", broker=lab.url) as c:
            peers = (a, b, c)
            found = await asyncio.gather(*(peer.solve(near(3.0 * i)) for i, peer in enumerate(peers)))
            assert all(each.converged and each.x[0] == pytest.approx(3, abs=1e-5) for each in found)
            waiting = asyncio.create_task(b.solve(near(1.0)))
            late = await a.solve(near(1.0), deadline_s=0.5)
            assert not late.converged and not (await waiting).converged
            with pytest.raises(fo.InputError, match="now has 2 variables, and had 1"):
                await a.solve(fo.Agent(start=[0, 0]))
            found = await asyncio.gather(*(peer.solve(near(6.0 * i)) for i, peer in enumerate(peers)))
            assert all(each.converged and each.x[0] == pytest.approx(6, abs=2e-5) for each in found)


async def test_a_long_computation_neither_blocks_the_caller_nor_gets_the_peer_dropped(lab):
    path, release, calls = group(lab, links={"gone_after_s": 0.8}), threading.Event(), []

    def gradient(x):
        calls.append(time.monotonic())
        assert len(calls) < 20 or release.wait(60)
        return x - 6.0

    slow = fo.Agent(fo.Function(lambda x: (x[0] - 6.0) ** 2 / 2, gradient), start=[0.0])
    agents = {"a": slow, "b": near(0.0), "c": near(3.0)}
    together = asyncio.gather(*(solving(lab, path, id, [agent]) for id, agent in agents.items()))
    while len(calls) < 20 or time.monotonic() < calls[-1] + 2:
        await asyncio.sleep(0.01)
    release.set()
    assert all(own[0].converged and own[0].x[0] == pytest.approx(3, abs=1e-5) for own in await together)


async def test_peers_whose_files_or_problems_differ_are_told_so(lab):
    path, other = group(lab), group(lab, "other.toml", tolerance=1e-3, network={"graph": "line"})
    both = [solving(lab, file, id, [near(1.0)]) for file, id in ((path, "a"), (other, "c"))]
    for error in await asyncio.gather(*both, return_exceptions=True):
        assert isinstance(error, fo.InputError) and "differ in their network, tolerance" in str(error)
    both = [solving(lab, path, id, [fo.Agent(start=np.zeros(size))]) for id, size in (("a", 1), ("b", 2))]
    for error in await asyncio.gather(*both, return_exceptions=True):
        assert isinstance(error, fo.InputError) and "shared x of size 2" in str(error)


async def test_a_peer_that_leaves_before_it_solves_is_not_waited_for(lab, caplog):
    path = group(lab, links={"gone_after_s": 600})
    async with fo.join(path, id="c", broker=lab.url):
        both = asyncio.gather(solving(lab, path, "a", [near(1.0)]), solving(lab, path, "b", [near(3.0)]))
        await logged(caplog, "Peer a is waiting for c.")
        await logged(caplog, "Peer b is waiting for c.")
    assert all(own.missing == ["c"] and own.x[0] == pytest.approx(2, abs=1e-5) for (own,) in await both)


async def test_a_huge_cost_is_never_called_converged(lab):
    path = group(lab, rounds=50)
    found = await asyncio.gather(
        *(
            solving(lab, path, id, [near(1.0), near(level)])
            for id, level in zip("abc", (1, 2, 1e160), strict=True)
        )
    )
    assert not any(own[1].converged for own in found)


async def test_bad_arguments_are_named(lab):
    path = group(lab)
    with pytest.raises(fo.InputError, match=r"group.toml: has no agent 'd'"):
        await solving(lab, path, "d", [])
    with pytest.raises(fo.InputError, match=r"takes a flockopt.Agent, not a Quadratic"):
        await solving(lab, path, "a", [fo.Quadratic([[1.0]], [0.0])])
    async with fo.join(path, id="a", broker=lab.url):
        with pytest.raises(fo.InputError, match="already the peer 'a'"):
            await solving(lab, path, "a", [near(1.0)])


async def test_a_peer_whose_cost_fails_hears_of_it_and_the_others_go_on(lab):
    path = group(lab, algorithm={"name": "gradient-tracking", "step": 0.2}, links={"gone_after_s": 600})
    broken = fo.Agent(fo.Function(lambda x: 0.0, lambda x: 1 / 0), start=[0.0])
    agents = {"a": [near(0.0), broken], "b": [near(2.0)] * 2, "c": [near(4.0)] * 2}
    each = (solving(lab, path, id, own) for id, own in agents.items())
    error, b, _ = await asyncio.gather(*each, return_exceptions=True)
    assert isinstance(error, fo.FlockoptError) and "ZeroDivisionError" in str(error)
    assert b[1].converged and b[1].missing == ["a"] and b[1].x[0] == pytest.approx(3, abs=1e-5)


def test_a_killed_program_is_missing_and_joins_the_current_step_when_it_restarts(lab):
    path = group(lab, links={"gone_after_s": 1.5})
    (lab.folder / "program.py").write_text(PROGRAM)

    def start(id, level):
        return lab.start(sys.executable, "program.py", path, id, lab.url, level)

    def lines(program):
        return [json.loads(line) for line in program.output.split("\n")[:-1]]

    a, _, c = start("a", 0), start("b", 3), start("c", 9)
    until(lambda: len(lines(c)) > 3, "some steps")
    c.kill()
    without = until(lambda: [line for line in lines(a) if line[1] and line[2] == ["c"]], "steps without c")
    c = start("c", 9)
    until(lambda: len(lines(c)) > 2, "c to take part")
    assert lines(c)[0][0] >= without[0][0] and lines(c)[-1][1:3] == [True, []]
    for _, converged, missing, x in lines(a) + lines(c):
        assert not converged or x == pytest.approx(1.5 if missing else 4, abs=1e-5)
