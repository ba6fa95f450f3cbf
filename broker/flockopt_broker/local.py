"""A broker on this machine, which lives no longer than the process that started it."""

import asyncio
import contextlib
import ipaddress
import logging
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from flockopt_broker import mosquitto
from flockopt_broker.address import Address
from flockopt_broker.children import spared_from_ctrl_c
from flockopt_broker.errors import AddressError, BrokerError

log = logging.getLogger("flockopt")
KIND_VARIABLE = "FLOCKOPT_BROKER_KIND"
_START_TIMEOUT_S = 30.0
_FALLBACK_AFTER_S = 10.0


@dataclass(frozen=True)
class LocalBroker:
    address: Address
    kind: str
    process: subprocess.Popen[bytes]


def free_port(host: str = "127.0.0.1", port: int = 0) -> int:
    """A port that nothing listens on: this one, or any when it is 0."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        raise AddressError(f"cannot listen on {host} port {port}: {error}") from None


@contextlib.asynccontextmanager
async def local_broker(
    kind: str | None = None, host: str = "127.0.0.1", port: int = 0, *, insecure: bool = False
) -> AsyncIterator[LocalBroker]:
    """Start "mosquitto" or the "embedded" amqtt; by default Mosquitto where it is installed and starts."""
    host = _listening_address(host, insecure)
    *preferred, last = _candidates(kind or os.environ.get(KIND_VARIABLE) or "auto")
    async with contextlib.AsyncExitStack() as stack:
        for candidate in preferred:
            try:
                broker = await stack.enter_async_context(_started(candidate, host, port, _FALLBACK_AFTER_S))
                break
            except _StartError as error:
                log.warning(f"Note: using the embedded broker, which is slower, as {error}")
        else:
            broker = await stack.enter_async_context(_started(last, host, port, _START_TIMEOUT_S))
        yield broker


class _StartError(BrokerError):
    pass


@contextlib.asynccontextmanager
async def _started(kind: str, host: str, port: int, timeout_s: float) -> AsyncIterator[LocalBroker]:
    address = Address(host, free_port(host, port))
    folder = Path(tempfile.mkdtemp(prefix="flockopt-broker-"))
    if kind == "mosquitto":
        config = folder / "mosquitto.conf"
        config.write_text(mosquitto.open_config(host, address.port))
        command = [str(mosquitto.find()), "-c", str(config)]
    else:
        command = [sys.executable, "-P", "-m", "flockopt_broker.embedded", host, str(address.port)]
    guardian = [sys.executable, "-I", "-S", str(Path(__file__).with_name("guardian.py")), str(folder)]
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            guardian + command, stdin=subprocess.PIPE, stdout=output, stderr=output, **spared_from_ctrl_c()
        )
        try:
            if not await _listens(address, process, timeout_s):
                output.seek(0)
                said = " ".join(output.read().decode(errors="replace").splitlines()[-3:])
                silent = (
                    f"it did not listen within {timeout_s:.0f} s" if process.poll() is None else "it ended"
                )
                cause = said or silent
                if "Unable to open config file" in said:
                    cause += " On Ubuntu, AppArmor lets Mosquitto read only /etc/mosquitto."
                raise _StartError(f"the {kind} broker did not start: {cause}")
            yield LocalBroker(address, kind, process)
        finally:
            process.communicate()


def _listening_address(host: str, insecure: bool) -> str:
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        raise AddressError(f"{host!r} is not an IP address to listen on") from None
    if not address.is_loopback and not insecure:
        raise AddressError(
            f"on {host} anyone who reaches this broker could read and start runs: "
            "add --insecure to accept that, or let `flockopt deploy` set up TLS and passwords"
        )
    return str(address)


def _candidates(kind: str) -> list[str]:
    if kind == "auto":
        return ["mosquitto", "embedded"] if mosquitto.find() else ["embedded"]
    if kind not in ("mosquitto", "embedded"):
        raise AddressError(f"unknown broker kind {kind!r}: choose from auto, mosquitto, embedded")
    if kind == "mosquitto" and not mosquitto.find():
        raise AddressError("Mosquitto is not installed: install it, or choose the embedded broker")
    return [kind]


async def _listens(address: Address, process: subprocess.Popen[bytes], timeout_s: float) -> bool:
    loop = asyncio.get_running_loop()
    deadline = loop.time() + timeout_s
    while process.poll() is None and loop.time() < deadline:
        try:
            socket.create_connection((address.host, address.port), timeout=1).close()
        except OSError:
            await asyncio.sleep(0.01)
        else:
            return True
    return False
