"""Sessions on a real Mosquitto: prefixes, WebSockets, certificates, keepalives and dots."""

import asyncio
import contextlib
import os
import socket
import subprocess

import pytest
import tomli_w

from flockopt_broker import session as session_module
from flockopt_broker import topics, transport
from flockopt_broker.address import resolve
from flockopt_broker.errors import BrokerError
from flockopt_broker.local import free_port
from flockopt_broker.session import Session
from support.fussy_broker import fussy_broker
from support.processes import listening, until


@contextlib.asynccontextmanager
async def connected(url, *filters, credentials=None):
    """A session, with what it has received as `heard`."""
    heard = []
    session = Session(resolve(url, credentials), filters, lambda *message: heard.append(message))
    session.heard = heard
    async with session.running():
        await session.wait_connected(30)
        yield session


async def hears(session, count):
    async with asyncio.timeout(60):
        while len(session.heard) < count:
            await asyncio.sleep(0.005)
    return session.heard


async def test_sessions_meet_only_under_the_same_prefix(lab):
    lab.mosquitto()
    async with (
        connected(lab.url, "#") as everything,
        connected(f"{lab.url}/lab/one", "flockopt/#") as one,
        connected(f"{lab.url}/lab", "flockopt/#") as other,
    ):
        one.publish("flockopt/a", b"1")
        assert await hears(everything, 1) == [("lab/one/flockopt/a", b"1")]
        other.publish("flockopt/a", b"2")
        assert await hears(other, 1) == [("flockopt/a", b"2")]
        assert await hears(one, 1) == [("flockopt/a", b"1")]


@pytest.fixture
def tls(lab):
    """Mosquitto's settings for a listener that wants a client certificate, made as its manual makes them."""

    def certify(name, *options):
        new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2"
        files = f"-subj /CN={name} -keyout {name}.key -out {name}.crt"
        subprocess.run(
            [*new.split(), *files.split(), *options], cwd=lab.folder, check=True, capture_output=True
        )

    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    certify("ca", "-nodes", "-addext", "keyUsage=keyCertSign")
    certify("server", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certify("client", "-passout", "pass:sesame", *signed)
    certify("stranger", "-nodes")
    return "cafile ca.crt\ncertfile server.crt\nkeyfile server.key\nrequire_certificate true"


def login(lab, **keys):
    (path := lab.folder / "login.toml").write_text(tomli_w.dumps(keys))
    path.chmod(0o600)
    return path


CLIENT = {"ca": "ca.crt", "cert": "client.crt", "key": "client.key", "key_password": "sesame"}


def second_listener(lab, scheme, settings):
    port, protocol = free_port(), "websockets" if "ws" in scheme else "mqtt"
    lab.mosquitto(f"#\nlistener {port} 127.0.0.1\nprotocol {protocol}\n{settings}")
    until(lambda: listening(port), "the second listener")
    return f"{scheme}://127.0.0.1:{port}"


@pytest.mark.parametrize("scheme", ["ws", "wss", "mqtts"])
async def test_each_transport_carries_bursts_and_large_messages_whole(lab, tls, scheme):
    secure = scheme != "ws"
    url = second_listener(lab, scheme, tls if secure else "")
    # The largest does not fit the socket's buffer. Old Mosquittos would take minutes to send it back.
    sizes = (0, 1, 6_000_000, *[100] * 1500, 20_000, 3)
    messages = [("large" if size > 1e6 else "t", os.urandom(size)) for size in sizes]
    async with (
        connected(f"{url}/lab", "t", credentials=login(lab, **CLIENT) if secure else None) as session,
        connected(f"{lab.url}/lab", "t", "large") as plain,
    ):
        for message in messages:
            session.publish(*message)
        assert await hears(plain, len(messages)) == messages
        assert await hears(session, len(messages) - 1) == [m for m in messages if m[0] == "t"]


@pytest.mark.parametrize(
    "keys", [{}, {"cert": "stranger.crt", "key": "stranger.key"}], ids=["none", "foreign"]
)
async def test_a_refused_client_certificate_is_named(lab, tls, keys):
    url = second_listener(lab, "mqtts", tls)
    with pytest.raises(BrokerError, match="client certificate"):
        session = Session(resolve(url, login(lab, ca="ca.crt", **keys)), [], print)
        async with session.running():
            await session.wait_connected(3)


@pytest.mark.parametrize("scheme", ["mqtts", "ws"])
async def test_a_port_that_never_answers_a_handshake_is_given_up(monkeypatch, scheme):
    monkeypatch.setattr(transport, "_TIMEOUT_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        session = Session(resolve(f"{scheme}://127.0.0.1:{mute.getsockname()[1]}"), [], print)
        async with session.running(), asyncio.timeout(20):
            while not session.failure:
                await asyncio.sleep(0.01)
    assert "timed out" in session.failure


async def test_a_port_without_websockets_is_named(lab):
    lab.mosquitto()
    with pytest.raises(ConnectionError, match="no WebSocket at /mqtt"):
        transport.open_socket(resolve(lab.url.replace("mqtt", "ws")))


@pytest.mark.parametrize("limit", [120, 10])
async def test_a_broker_that_limits_the_keepalive_is_usable(lab, limit):
    lab.mosquitto()
    async with fussy_broker(lab.port, max_keepalive=limit) as url, connected(url, "t") as session:
        session.publish("t", b"")
        assert await hears(session, 1) == [("t", b"")]


async def test_a_busy_event_loop_keeps_its_connection_and_a_dead_client_does_not(lab, monkeypatch):
    monkeypatch.setattr(session_module, "_KEEPALIVES_S", (2,))
    lab.mosquitto()
    async with connected(lab.url, "t") as session:
        with socket.create_connection(("127.0.0.1", lab.port), timeout=60) as dead:
            dead.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x04\x00\x01x")
            while dead.recv(4):  # Blocks the loop until the broker has dropped a longer keepalive.
                pass
        session.publish("t", b"")
        assert await hears(session, 1) and session.connections == 1


@pytest.mark.parametrize(("dots", "spelling"), [("carried", "."), ("a slash", "~"), ("fatal", "~")])
@pytest.mark.parametrize("prefix", ["", "/example.org"])
async def test_a_dot_is_respelled_only_where_the_broker_needs_it(lab, dots, spelling, prefix):
    lab.mosquitto()
    there, back = topics.link("run", "b", "pi.1"), topics.link("run", "pi.1", "b")
    async with (
        fussy_broker(lab.port, dots=dots) as url,
        connected(url + prefix, topics.link("run", "+", "pi.1")) as dotted,
        connected(url + prefix, topics.link("run", "+", "b")) as plain,
    ):
        wire = topics.under(prefix[1:], there).replace(".", spelling)
        watching = ["mosquitto_sub", "-h", "127.0.0.1", "-p", lab.port, "-C", 1, "-F", "%t", "-t", wire]
        for number in b"123":
            plain.publish(there, bytes([number]), retain=True)
        dotted.publish(back, b"4")
        assert await hears(dotted, 3) == [(there, b"1"), (there, b"2"), (there, b"3")]
        assert await hears(plain, 1) == [(back, b"4")]
        assert lab.start(*watching).ends().output == f"{wire}\n"


async def test_a_dot_stays_a_dot_under_an_acl_that_denies_the_question(lab):
    (lab.folder / "acl").write_text("topic readwrite flockopt/status/pi.1\n")
    lab.mosquitto("acl_file acl")
    async with connected(lab.url, topics.status("pi.1")) as session:
        session.publish(topics.status("pi.1"), b"")
        assert await hears(session, 1) == [(topics.status("pi.1"), b"")]
