"""`make brokers`: fleets on RabbitMQ and on NATS, from Debian's packages, on loopback."""

import contextlib

import psutil
import pytest

from flockopt_broker.local import free_port
from support.cases import error, quadratic_agents, quadratic_optimum
from support.processes import Lab, listening, until

pytestmark = pytest.mark.timeout(600)
IDS = ["pi.1", "pi.2", "pi", "b"]


def rabbitmq(lab, tcp, websocket):
    (lab.folder / "plugins").write_text("[rabbitmq_mqtt,rabbitmq_web_mqtt].")
    (lab.folder / "rabbitmq.conf").write_text(
        "listeners.tcp = none\n"
        "distribution.listener.interface = 127.0.0.1\n"
        f"mqtt.listeners.tcp.1 = 127.0.0.1:{tcp}\n"
        "web_mqtt.tcp.ip = 127.0.0.1\n"
        f"web_mqtt.tcp.port = {websocket}\n"
    )
    environment = {
        "HOME": lab.folder,
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": free_port(),
        "RABBITMQ_DIST_PORT": free_port(),
        "RABBITMQ_NODENAME": "flockopt@localhost",
        "RABBITMQ_CONFIG_FILE": lab.folder / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": lab.folder / "plugins",
        "RABBITMQ_MNESIA_BASE": lab.folder / "data",
        "RABBITMQ_LOG_BASE": lab.folder / "log",
    }
    environment = {key: str(value) for key, value in environment.items()}
    # Erlang would start this name server itself, and leave it running.
    lab.start("epmd", environment=environment)
    until(lambda: listening(int(environment["ERL_EPMD_PORT"])), "epmd")
    return lab.start("/usr/lib/rabbitmq/bin/rabbitmq-server", environment=environment), "/ws"


def nats(lab, tcp, websocket):
    (lab.folder / "nats.conf").write_text(
        f'server_name: flockopt\nlisten: "127.0.0.1:{free_port()}"\njetstream {{ store_dir: data }}\n'
        f'mqtt {{ listen: "127.0.0.1:{tcp}" }}\n'
        f'websocket {{ listen: "127.0.0.1:{websocket}", no_tls: true }}\n'
    )
    return lab.start("/usr/sbin/nats-server", "-c", "nats.conf"), "/mqtt"


@pytest.fixture(scope="module", params=[rabbitmq, nats])
def urls(request, tmp_path_factory):
    """Of a running broker, over TCP and over a WebSocket."""
    with Lab(tmp_path_factory.mktemp("broker")) as lab:
        tcp, websocket = free_port(), free_port()
        broker, path = request.param(lab, tcp, websocket)
        try:
            until(
                lambda: (listening(tcp) and listening(websocket)) or broker.poll() is not None,
                "the broker",
                300,
            )
            assert broker.poll() is None, broker.output + broker.log
            yield f"mqtt://127.0.0.1:{tcp}", f"ws://127.0.0.1:{websocket}{path}"
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                for process in broker.descendants():
                    with contextlib.suppress(psutil.NoSuchProcess):
                        process.kill()


@pytest.mark.parametrize(("prefix", "delivery"), [("", "reliable"), ("/example.org/lab", "best-effort")])
def test_a_fleet_with_dots_in_its_ids_reaches_the_optimum(lab, urls, prefix, delivery):
    for number, id in enumerate(IDS):
        lab.flockopt("node", "--id", id, "--broker", urls[number % 2] + prefix)
    agents = [agent | {"id": id} for id, agent in zip(IDS, quadratic_agents(4), strict=True)]
    algorithm = {"name": "gradient-tracking", "step": 0.05}
    experiment = lab.experiment(rounds=600, agents=agents, algorithm=algorithm, links={"delivery": delivery})
    result = lab.flockopt("run", experiment, "--fleet", "--json", "--broker", urls[0] + prefix).result()
    assert result["status"] == "completed" and error(result, quadratic_optimum(4)) < 1e-8
    found = lab.flockopt("doctor", "--json", "--broker", urls[1] + prefix).result()
    assert sorted(found["nodes"]) == sorted(IDS) and not found["problems"]


def test_large_states_cross_a_websocket(lab, urls):
    agents = [{"cost": [{"kind": "squared-l2", "center": [float(k)] * 20_000}]} for k in (1, 3)]
    experiment = lab.experiment(
        rounds=60, agents=agents, algorithm={"name": "gradient-tracking", "step": 0.15}
    )
    result = lab.flockopt("run", experiment, "--json", "--broker", urls[1]).result()
    assert error(result, 2.0) < 1e-3
