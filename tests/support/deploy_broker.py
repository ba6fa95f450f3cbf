"""Real Mosquitto on loopback, with the files that a deploy would give it."""

import contextlib
import getpass
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flockopt_broker import mosquitto
from flockopt_broker.address import Address, resolve
from flockopt_broker.local import free_port
from flockopt_deploy.broker_config import CONFIG, broker_files
from flockopt_deploy.credentials import Credentials
from flockopt_deploy.inventory import Inventory
from support.deploy_inventories import inventory
from support.processes import listening, until


def broker_table(prefix: str = "") -> dict[str, Any]:
    return {"host": "localhost", "listen": "127.0.0.1", "port": free_port(), "prefix": prefix}


def fleet_of(prefix: str = "", **changes: Any) -> Inventory:
    return inventory(broker=broker_table(prefix), **changes)


@contextlib.contextmanager
def serving(folder: Path, fleet: Inventory) -> Iterator[None]:
    """With the credentials that the folder holds, or new ones. It gets each user's NAME.toml."""
    credentials = Credentials.open(folder, fleet.broker)
    credentials.update(fleet)
    files = broker_files(fleet, credentials, str(folder))
    # Started by root, Mosquitto would become a user that cannot enter this folder.
    files[CONFIG] += f"user {getpass.getuser()}\n"
    files |= {f"{name}.toml": credentials.client_file(name, fleet.broker) for name in credentials.passwords}
    for name, text in files.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o600)
    with subprocess.Popen([str(mosquitto.find()), "-c", folder / CONFIG]) as broker:
        try:
            until(lambda: listening(fleet.broker.port), "the broker to listen", 60)
            yield
        finally:
            broker.kill()


def login(folder: Path, name: str) -> Address:
    return resolve(None, folder / f"{name}.toml")
