"""Mosquitto's files for a fleet: TLS, a password per client, and what each client may touch."""

import base64
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from flockopt_broker import dots, mosquitto, topics
from flockopt_broker.topics import ANY
from flockopt_deploy import layout
from flockopt_deploy.credentials import Credentials
from flockopt_deploy.inventory import OPERATOR, Inventory

CONFIG = "mosquitto.conf"
FILES = ("certificate.pem", "key.pem", "passwords", "acl", CONFIG)
# Mosquitto's own count. The passwords are 256 random bits, so stretching them adds nothing.
_ITERATIONS = 101


@dataclass(frozen=True)
class Installation:
    """What differs between the Mosquittos that hosts have."""

    confined: bool = False
    """Whether an AppArmor profile keeps it to /etc/mosquitto."""
    plugins: str | None = None
    """The folder of the plugins that, from 2.1, replace the options `password_file` and `acl_file`."""

    def path(self, name: str, folder: str = layout.BROKER_SERVICE.settings) -> str:
        if self.confined:
            return layout.CONFINED_BROKER_FILES + name.removesuffix(".conf")
        return f"{folder}/{name}"


def broker_files(
    inventory: Inventory, credentials: Credentials, folder: str, installation: Installation | None = None
) -> dict[str, str]:
    """Each file's text by its name, for a broker that finds them in `folder` unless it is confined."""
    broker, installation = inventory.broker, installation or Installation()
    path = partial(installation.path, folder=folder)
    access = []
    for option, name in (("password_file", "passwords"), ("acl_file", "acl")):
        if installation.plugins:
            access.append(f"global_plugin {installation.plugins}/mosquitto_{option}.so")
        access.append(f"{'plugin_opt_' if installation.plugins else ''}{option} {path(name)}")
    config = (
        f"listener {broker.port} {broker.listen or ''}".rstrip(),
        f"certfile {path('certificate.pem')}",
        f"keyfile {path('key.pem')}",
        "allow_anonymous false",
        *access,
        *mosquitto.TUNING,
        # A line for each connection would wear the SD card.
        "log_dest stderr",
        "log_type error",
        "log_type warning",
    )
    return {
        "certificate.pem": credentials.broker.certificate,
        "key.pem": credentials.broker.key,
        "passwords": _lines(_password_entry(*entry) for entry in credentials.passwords.items()),
        "acl": _lines(line for name in credentials.passwords for line in _acl(name, inventory)),
        CONFIG: _lines(config),
    }


def _acl(name: str, inventory: Inventory) -> list[str]:
    prefix = inventory.broker.prefix
    client = next((client for client in inventory.clients if client.user == name), None)
    if client:
        rights = client.rights
    else:
        rights = [("readwrite", f"{topics.ROOT}/#")] if name == OPERATOR else _node_rights(name)
    lines = [f"topic {access} {topics.under(prefix, topic)}" for access, topic in rights]
    probe = [] if client else [f"topic readwrite {dots.probe_inbox(prefix, ANY, name)}/+"]
    return [f"user {name}", *lines, *probe]


def _node_rights(name: str) -> list[tuple[str, str]]:
    # A report in a run called "input" has the topic of an input of an agent called "report".
    forged = [] if name == "report" else [("deny", topics.reading("report", name))]
    return [
        *forged,
        ("write", topics.link(ANY, name, ANY)),
        ("read", topics.link(ANY, ANY, name)),
        ("write", topics.control(ANY, name, ANY)),
        ("read", topics.control(ANY, ANY, name)),
        ("write", topics.report(ANY, name)),
        ("readwrite", topics.status(name)),
        ("read", topics.assignment(name)),
        ("read", topics.command(name)),
        ("read", topics.reading(name, ANY)),
        ("write", topics.decision(name)),
    ]


def _password_entry(name: str, password: str) -> str:
    # A random salt would change the file, and so restart the broker, on every deploy.
    salt = hashlib.sha256(f"salt:{password}".encode()).digest()[:12]
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"{name}:$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _lines(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)
