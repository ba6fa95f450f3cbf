"""A small valid inventory for tests to vary."""

from pathlib import Path
from typing import Any

from flockopt_deploy.inventory import Inventory, load


def tables(**changes: Any) -> dict[str, Any]:
    """Its hosts are loopback addresses, on an SSH port where nothing listens."""
    nodes = [{"id": name, "host": f"127.0.0.{number}"} for number, name in enumerate("abc", 1)]
    return {"ssh": {"port": 1}, "broker": {"host": "127.0.0.1"}, "nodes": nodes} | changes


def inventory(**changes: Any) -> Inventory:
    return load(Path("fleet.toml"), tables(**changes))
