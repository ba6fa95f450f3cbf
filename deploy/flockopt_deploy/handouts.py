"""What a sensor or an actuator is given: a folder with which a plain MQTT client can log in."""

import shlex
from pathlib import Path

import tomli_w

from flockopt_broker import topics
from flockopt_deploy.inventory import Broker, Client, Sensor

FOLDER = "clients"
AUTHORITY, LOGIN = "ca.pem", "login.toml"
FILES = (AUTHORITY, LOGIN, "mosquitto_pub", "mosquitto_sub")


def files(client: Client, broker: Broker, password: str, authority: str) -> dict[str, str]:
    login = {
        "host": broker.name,
        "port": broker.port,
        "username": client.user,
        "password": password,
        "ca": AUTHORITY,
        "topics": _topics(client, broker),
    }
    # Mosquitto's clients read options from a file of their own name, so no command line shows the password.
    options = f"-u {client.user}\n-P {password}\n"
    return {AUTHORITY: authority, LOGIN: tomli_w.dumps(login), _program(client): options}


def command(client: Client, broker: Broker, folder: Path) -> str:
    """For a POSIX shell. A sensor's has VALUE, and perhaps NAME, to fill in."""
    topic = _topics(client, broker)[0].replace(topics.ANY, "NAME")
    words = [_program(client), "-h", broker.name, "-p", str(broker.port), "--cafile", str(folder / AUTHORITY)]
    words += ["-t", topic, *["-r", "-m", "VALUE"] * isinstance(client, Sensor)]
    return f"XDG_CONFIG_HOME={shlex.quote(str(folder))} {shlex.join(words)}"


def _program(client: Client) -> str:
    return "mosquitto_pub" if isinstance(client, Sensor) else "mosquitto_sub"


def _topics(client: Client, broker: Broker) -> list[str]:
    return [topics.under(broker.prefix, topic) for _, topic in client.rights]
