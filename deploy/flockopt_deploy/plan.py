"""What each host should hold, worked out on this machine before any host is contacted."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from flockopt_deploy import layout, units
from flockopt_deploy.broker_config import Installation, broker_files
from flockopt_deploy.credentials import STORE, Credentials
from flockopt_deploy.errors import InventoryError
from flockopt_deploy.inventory import BROKER, Broker, Inventory, Needs, Node, Ssh
from flockopt_deploy.wheel import Wheel


@dataclass(frozen=True)
class Setup:
    """One service's unit, and its private files by their paths on the host."""

    unit: str
    secrets: dict[str, str] = field(repr=False)


@dataclass(frozen=True)
class BrokerSetup(Setup):
    """The plan is for a plain Mosquitto 2.0, until the host tells what it has."""

    inventory: Inventory
    credentials: Credentials = field(repr=False)

    @classmethod
    def of(cls, inventory: Inventory, credentials: Credentials, installation: Installation) -> "BrokerSetup":
        files = broker_files(inventory, credentials, layout.BROKER_SERVICE.settings, installation)
        secrets = {installation.path(name): text for name, text in files.items()}
        return cls(units.broker_unit(inventory.broker.port, installation), secrets, inventory, credentials)

    def on(self, installation: Installation) -> Setup:
        return self.of(self.inventory, self.credentials, installation)


@dataclass
class Target:
    """One host. `broker`, `node` and `files` stay empty for an uninstall."""

    host: str
    ssh: Ssh
    names: list[str] = field(default_factory=list)
    """"broker", a node's id, or both."""
    broker: BrokerSetup | None = None
    node: Setup | None = None
    files: dict[str, Path] = field(default_factory=dict)
    """Local files, by their paths inside the node's folder."""
    needs: Needs = field(default_factory=Needs)


@dataclass(frozen=True)
class Job:
    targets: list[Target]
    wheel: Wheel | None
    """None asks for an uninstall."""
    python: str
    disable_wifi_power_saving: bool
    dry_run: bool
    password: str | None = field(repr=False)


def targets(
    inventory: Inventory, base: Path, names: Collection[str], credentials: Credentials | None
) -> list[Target]:
    """The hosts of the named members, the broker's first. Without credentials, only how to reach them."""
    members: dict[str, Broker | Node] = {BROKER: inventory.broker}
    members |= {node.id: node for node in inventory.nodes}
    hosts: dict[object, Target] = {}
    for name, member in members.items():
        if name not in names:
            continue
        target = hosts.setdefault(inventory.machine(member), Target(member.host, inventory.ssh))
        target.ssh = _with_key_found(member.ssh.over(target.ssh), base)
        target.names.append(name)
        if credentials is None:
            continue
        if isinstance(member, Broker):
            target.broker = BrokerSetup.of(inventory, credentials, Installation())
        else:
            login = credentials.client_file(name, inventory.broker)
            target.needs = inventory.needs(member)
            target.node = Setup(units.node_unit(name, target.needs), {layout.NODE_CREDENTIALS: login})
            target.files = dict(_local_files(base, [*inventory.files, *member.files]))
    return list(hosts.values())


def _with_key_found(ssh: Ssh, base: Path) -> Ssh:
    if ssh.key is None:
        return ssh
    key = base / (Path.home() / ssh.key[2:] if ssh.key.startswith(("~/", "~\\")) else ssh.key)
    if not key.is_file():
        raise InventoryError(f"ssh.key: there is no file {key}")
    return ssh.model_copy(update={"key": str(key)})


def _local_files(base: Path, entries: Iterable[str]) -> Iterator[tuple[str, Path]]:
    for entry in entries:
        for path in _expand(base / entry):
            name = path.relative_to(base).as_posix()
            if any(up.suffix == ".credentials" and (up / STORE).exists() for up in path.resolve().parents):
                raise InventoryError(f"files: {name} is one of a fleet's secrets, which no device may have")
            if not name.isprintable():
                raise InventoryError(f"files: {name!r} has an unprintable character: rename it")
            try:
                path.open("rb").close()
            except OSError as error:
                raise InventoryError(f"files: {path}: {error.strerror}") from None
            yield name, path


def _expand(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [
        found
        for found in sorted(path.rglob("*"))
        if found.is_file()
        and not any(part == "__pycache__" or part[0] == "." for part in found.relative_to(path).parts)
    ]
