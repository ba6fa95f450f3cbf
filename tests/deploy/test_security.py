"""Real Mosquitto with the generated files: who gets in, and who may read and write what."""

import asyncio
import contextlib
import dataclasses
import socket
import ssl
import subprocess
import sys
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import aiomqtt
import pytest
import tomli_w

from flockopt_broker import mosquitto, topics
from flockopt_broker.address import Address
from flockopt_broker.errors import BrokerError
from flockopt_broker.session import Session
from flockopt_deploy import certificates
from support.deploy_broker import fleet_of, login, serving

pytestmark = pytest.mark.skipif(not mosquitto.find(), reason="Mosquitto is not installed")

NODES = "abc"
PAIRS = [(sender, receiver) for sender in NODES for receiver in NODES if sender != receiver]
EVERY_TOPIC = [
    *(kind("run", *pair) for kind in (topics.link, topics.control) for pair in PAIRS),
    *(topics.report("run", node) for node in NODES),
    *(kind(node) for kind in (topics.status, topics.assignment, topics.command) for node in NODES),
    *(f"{topics.probe('token', node)}/a.b" for node in NODES),
    *(topics.reading(node, name) for node in NODES for name in ("level", "price")),
    *(topics.decision(node) for node in NODES),
    topics.reading("report", "a"),
    "flockopt/other",
    "elsewhere/a",
]
CLIENTS = {
    "sensors": [{"id": "meter", "agent": "a"}, {"id": "gauge", "agent": "b", "inputs": ["level"]}],
    "actuators": [{"id": "valve", "agent": "a"}],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    """A running broker's files, and each client's NAME.toml."""
    with serving(folder := tmp_path_factory.mktemp("broker"), fleet_of(**CLIENTS)):
        yield folder


@contextlib.asynccontextmanager
async def client(address: Address, *filters: str, **options: object) -> AsyncIterator[aiomqtt.Client]:
    account = {"username": address.username, "password": address.password}
    tls = address.tls_context()
    async with aiomqtt.Client(address.host, address.port, tls_context=tls, **account, **options) as connected:
        for topic_filter in filters:
            await connected.subscribe(topic_filter)
        yield connected


async def delivered(sender: aiomqtt.Client, receiver: aiomqtt.Client, names: list[str]) -> set[str]:
    """The topics that get through. Denials are silent, so a permitted last message marks the end."""
    for name in names:
        await sender.publish(name, b"probe")
    await sender.publish(topics.status("a"), b"end")
    seen = set()
    while (message := await anext(receiver.messages)).payload != b"end":
        seen.add(message.topic.value)
    return seen


async def test_a_device_writes_only_as_itself_and_cannot_start_a_run(folder: Path) -> None:
    async with client(login(folder, "operator"), "#") as operator, client(login(folder, "a")) as device:
        assert await delivered(device, operator, EVERY_TOPIC) == {
            "flockopt/run/link/a/b",
            "flockopt/run/link/a/c",
            "flockopt/run/ctl/a/b",
            "flockopt/run/ctl/a/c",
            "flockopt/run/report/a",
            "flockopt/output/a",
            "flockopt/status/a",
            "flockopt/token/probe/a/a.b",
        }


@pytest.mark.parametrize("filters", [["#", "$SYS/#"], EVERY_TOPIC], ids=["wildcards", "by name"])
async def test_a_device_reads_only_what_is_addressed_to_it(folder: Path, filters: list[str]) -> None:
    async with client(login(folder, "operator")) as operator, client(login(folder, "a"), *filters) as device:
        assert await delivered(operator, device, EVERY_TOPIC) == {
            "flockopt/run/link/b/a",
            "flockopt/run/link/c/a",
            "flockopt/run/ctl/b/a",
            "flockopt/run/ctl/c/a",
            "flockopt/status/a",
            "flockopt/assign/a",
            "flockopt/command/a",
            "flockopt/input/a/level",
            "flockopt/input/a/price",
            "flockopt/token/probe/a/a.b",
        }


async def test_no_wildcard_lets_a_device_forge_an_input_or_an_output(folder: Path) -> None:
    """Whatever the agents and inputs are called."""
    words = ["a", "b", "input", "output", "link", "ctl", "report", "probe", "status", "assign", "command"]
    names = [*map(topics.decision, words), *(topics.reading(id, name) for id in words for name in words)]
    async with client(login(folder, "operator"), "#") as operator, client(login(folder, "a")) as device:
        assert await delivered(device, operator, names) == {"flockopt/output/a"}


@pytest.mark.parametrize(
    ("user", "writes", "reads"),
    [
        ("meter@sensor", {"flockopt/input/a/level", "flockopt/input/a/price"}, set()),
        ("gauge@sensor", {"flockopt/input/b/level"}, set()),
        ("valve@actuator", set(), {"flockopt/output/a"}),
    ],
)
async def test_a_sensor_sets_only_its_inputs_and_an_actuator_reads_only_its_output(
    folder: Path, user: str, writes: set[str], reads: set[str]
) -> None:
    async with (
        client(login(folder, "operator"), "#") as operator,
        client(login(folder, user), "#", "$SYS/#", *EVERY_TOPIC) as own,
    ):
        # The broker answers in order, so whatever it let through has come before its answer to this.
        async def heard(by: aiomqtt.Client, sender: aiomqtt.Client) -> set[str]:
            for name in EVERY_TOPIC:
                await sender.publish(name, b"probe")
            for each in (sender, by):
                await each.unsubscribe("nothing")
            return {(await anext(by.messages)).topic.value for _ in range(len(by.messages))}

        assert await heard(operator, own) == writes
        assert await heard(own, operator) == reads


async def test_a_device_does_not_get_another_devices_retained_assignment(folder: Path) -> None:
    async with client(login(folder, "operator")) as operator:
        for node in "ab":
            await operator.publish(topics.assignment(node), b"rows", qos=1, retain=True)
        async with client(login(folder, "a"), "#") as device:
            seen = await delivered(operator, device, [])
        for node in "ab":
            await operator.publish(topics.assignment(node), b"", qos=1, retain=True)
    assert seen == {"flockopt/assign/a"}


async def test_the_operator_reads_and_writes_all_of_flockopt(folder: Path) -> None:
    async with client(login(folder, "operator"), "#") as operator:
        assert await delivered(operator, operator, EVERY_TOPIC) == set(EVERY_TOPIC) - {"elsewhere/a"}


async def test_under_a_prefix_nobody_has_rights_outside_it(tmp_path: Path) -> None:
    with serving(tmp_path, fleet_of("lab/one")):
        assert login(tmp_path, "a").prefix == "lab/one"
        inside = "lab/one/flockopt/status/a"
        for name in ("a", "operator"):
            async with client(login(tmp_path, name), "#") as own:
                for topic in ("flockopt/status/a", "lab/two/flockopt/status/a", inside):
                    await own.publish(topic, b"")
                assert (await anext(own.messages)).topic.value == inside


async def connect(address: Address) -> None:
    async with Session(address, [], lambda topic, payload: None).running() as session:
        await session.wait_connected(20)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"username": None, "password": None}, "Not authorized"),
        ({"password": "wrong"}, "Not authorized"),
        ({"username": "b"}, "Not authorized"),
        ({"username": "operator"}, "Not authorized"),
        ({"ca": certificates.new_authority().certificate}, "certificate verify failed"),
        ({"host": "127.0.0.1"}, "mismatch"),
    ],
    ids=["anonymous", "wrong password", "as a neighbour", "as the operator", "another fleet", "another name"],
)
async def test_refused_connections(folder: Path, change: dict[str, str], reason: str) -> None:
    await connect(login(folder, "a"))
    with pytest.raises(BrokerError, match=reason):
        await connect(dataclasses.replace(login(folder, "a"), **change))


async def test_the_broker_does_not_speak_plain_mqtt(folder: Path) -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", login(folder, "a").port)
    writer.write(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x")
    with contextlib.closing(writer), contextlib.suppress(ConnectionResetError):
        assert not (await reader.read(1)).startswith(b"\x20"), "that is a CONNACK"


def test_the_chain_passes_the_strict_checks_of_python_3_13(folder: Path) -> None:
    address = login(folder, "a")
    context = address.tls_context()
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    plain = socket.create_connection(("127.0.0.1", address.port))
    with context.wrap_socket(plain, server_hostname="localhost") as secured:
        assert secured.version() in ("TLSv1.2", "TLSv1.3")


def test_a_node_opens_nothing_outside_its_folder(folder: Path, tmp_path: Path) -> None:
    inside = tmp_path / "node"
    inside.mkdir()
    for table in (inside / "own.csv", tmp_path / "private.csv"):
        table.write_text("u,y\n1,2\n2,4\n")
    (inside / "link.csv").symlink_to(tmp_path / "private.csv")
    (tmp_path / "outside.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    laptop = tmp_path / "elsewhere" / "laptop"
    laptop.mkdir(parents=True)

    def flockopt(name: str, *arguments: str) -> list[object]:
        return [sys.executable, "-m", "flockopt", *arguments, "--credentials", folder / f"{name}.toml"]

    def run(problem: dict[str, str], **agent: str) -> subprocess.CompletedProcess[str]:
        experiment = {
            "rounds": 5,
            "algorithm": {"name": "gradient-tracking", "step": 0.01},
            "network": {"graph": "line"},
            "problem": problem,
            "agents": [{"id": name, **agent} for name in "bc"],
        }
        (laptop / "experiment.toml").write_text(tomli_w.dumps(experiment))
        command = flockopt("operator", "run", "experiment.toml", "--fleet")
        return subprocess.run(command, cwd=laptop, capture_output=True, text=True)

    with contextlib.ExitStack() as stack:
        for name in "bc":
            node = subprocess.Popen(flockopt(name, "node", "--id", name, "--folder", str(inside)))
            stack.enter_context(node)
            stack.callback(node.kill)
        fit = {"kind": "least-squares", "label": "y"}
        refused = [
            run(fit, data=path) for path in ("../private.csv", str(tmp_path / "private.csv"), "link.csv")
        ]
        refused.append(run({"kind": "python", "factory": "../outside.py:make"}))
        allowed = run(fit, data="own.csv")
    for done in refused:
        assert done.returncode != 0 and "outside this node's folder" in " ".join(done.stderr.split())
    assert not (tmp_path / "ran").exists()
    assert allowed.returncode == 0, allowed.stderr
