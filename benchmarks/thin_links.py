"""Compression on slow and lossy links. `make bench` prints the seconds; run alone, this adds the bytes."""

import numpy as np
from harness import mosquitto, show

import flockopt

AGENTS, VARIABLES = 8, 400
METHODS = ("gradient-tracking", "admm")
FOUR_BITS = {"kind": "quantize", "bits": 4}


def solved(engine, method, tolerance, links, events=(), **options):
    """On a ring, with the answer held against the closed form."""
    random = np.random.RandomState(0)
    weights, centers = random.uniform(1, 5, (AGENTS, VARIABLES)), random.standard_normal((AGENTS, VARIABLES))
    experiment = flockopt.Experiment(
        agents=[flockopt.Agent(flockopt.SquaredL2(*own)) for own in zip(weights, centers, strict=True)],
        algorithm={"name": method},
        links=links,
        events=list(events),
        rounds=10_000,
        tolerance=tolerance,
    )
    result = engine(experiment, **options)
    error = np.abs([agent.x for agent in result.agents.values()] - np.average(centers, 0, weights)).max()
    assert result.status == "converged" and error < tolerance, (result.message, error)
    return result


def thin_links(url, methods=METHODS[:1]):
    """The links set the pace, so one run of each is enough."""
    for method in methods:
        thin, whole = (
            solved(flockopt.run, method, 1e-6, {"rate_kbit": 250, "compression": compression}, broker=url)
            for compression in (FOUR_BITS, "none")
        )
        work = f"seconds to 1e-6, {VARIABLES} variables at 250 kbit/s, 4 bits, {method}"
        show(work, thin.metrics["seconds"][-1], "uncompressed", whole.metrics["seconds"][-1], at_most=0.166)


def bytes_under_loss(url):
    lossy = {"delivery": "best-effort", "loss": 0.2, "deadline_ms": 5000}
    restart = [{"round": k, "action": action, "agent": "2"} for k, action in ((20, "crash"), (30, "restart"))]
    kinds = [
        "none",
        "float32",
        *(FOUR_BITS | {"bits": bits} for bits in (8, 4, 3)),
        {"kind": "top-k", "share": 0.1},
    ]
    print("\n| method | compression | engine | rounds to 1e-8 | MB |\n|---|---|---|---|---|")
    for method in METHODS:
        runs = [(flockopt.simulate, kind, {}) for kind in kinds]
        runs += [(flockopt.run, kind, {"broker": url, "processes": 2}) for kind in ("none", FOUR_BITS)]
        for engine, kind, options in runs:
            result = solved(engine, method, 1e-8, lossy | {"compression": kind}, restart, **options)
            megabytes = result.metrics["bytes"][-1] / 1e6
            print(
                f"| {method} | {kind} | {engine.__name__} | {result.rounds} | {megabytes:.3g} |", flush=True
            )


if __name__ == "__main__":
    with mosquitto() as broker:
        thin_links(broker, METHODS)
        bytes_under_loss(broker)
