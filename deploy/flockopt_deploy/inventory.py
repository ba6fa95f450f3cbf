"""The inventory file's model. Whatever passes it is safe as one word of a unit or a config file."""

import difflib
import ipaddress
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from flockopt_broker import topics
from flockopt_deploy.errors import InventoryError

OPERATOR = "operator"
BROKER = "broker"
_HOST_NAME = re.compile(r"\w[\w\-]{0,62}(\.\w[\w\-]{0,62})*", re.ASCII)
_CLAUSE = r"(==|!=|<=|>=|~=|<|>) ?[\w.*+!]+"
_REQUIREMENT = rf"\w[\w.\-]*(\[[\w,.\-]+\])?( ?{_CLAUSE}(, ?{_CLAUSE})*)?"


def _matching(pattern: str, what: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"{text!r} is no {what}")
        return text

    return AfterValidator(check)


def _prefix(text: str) -> str:
    if not topics.is_prefix(text.strip("/")):
        raise ValueError(f"{text!r} is no prefix: {topics.PREFIX_RULE}")
    return text.strip("/")


def _node_id(name: str) -> str:
    if not topics.is_level(name):
        raise ValueError(f"{name!r} is no id: {topics.LEVEL_RULE}")
    if name in (OPERATOR, BROKER):
        raise ValueError(f"{name!r} is reserved: choose another id")
    return name


def _input_name(name: str) -> str:
    if not topics.is_level(name):
        raise ValueError(f"{name!r} is no input's name: give one from [live] inputs, or leave the list out")
    return name


def _ip_address(text: str) -> str:
    if "%" in text:
        raise ValueError(f"{text!r} has a zone, which means nothing on another machine")
    return str(ipaddress.ip_address(text))


def _host(text: str) -> str:
    if _HOST_NAME.fullmatch(text):
        return text.lower()
    try:
        return _ip_address(text)
    except ValueError:
        raise ValueError(
            f"{text!r} is no host name or IP address; a user or an SSH port goes under ssh"
        ) from None


def _printable(text: str) -> str:
    if not text:
        raise ValueError("must not be empty")
    if re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError(f"{text!r} holds a control character; in a path write / for \\")
    return text


def _relative_path(text: str) -> str:
    path = PurePosixPath(_printable(text).replace("\\", "/"))
    if path.is_absolute() or PureWindowsPath(text).drive or ".." in path.parts or not path.parts:
        raise ValueError(f"{text!r} must name a file or folder below the inventory's own folder")
    return str(path)


HostName = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Text = Annotated[str, AfterValidator(_printable)]
RelativePath = Annotated[str, AfterValidator(_relative_path)]
Package = Annotated[str, _matching(_REQUIREMENT, 'Python package, such as "cvxpy" or "smbus2>=0.4"')]
Id = Annotated[str, AfterValidator(_node_id)]
InputName = Annotated[str, AfterValidator(_input_name)]
Group = Annotated[str, _matching(r"[A-Za-z_][\w\-]*", 'group, such as "gpio"')]
Device = Annotated[
    str, _matching(r"/dev(/\w[\w.:+\-]*)+|char-[\w\-]+", 'device, such as "/dev/i2c-1" or "char-ttyUSB"')
]


class _Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if not isinstance(table, dict):
            raise ValueError("must be a table")
        for key in table:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}: {suggestion(key, list(cls.model_fields))}")
        return table


class Ssh(_Table):
    """What is left out comes from ~/.ssh/config and the SSH agent."""

    user: Text | None = None
    port: Port | None = None
    key: Text | None = None
    accept_new_hosts: bool = True

    def over(self, defaults: "Ssh") -> "Ssh":
        return defaults.model_copy(update=self.model_dump(exclude_unset=True))


class Broker(_Table):
    host: HostName
    address: HostName | None = None
    port: Port = 8883
    prefix: Annotated[str, AfterValidator(_prefix)] = ""
    listen: Annotated[str, AfterValidator(_ip_address)] | None = None
    ssh: Ssh = Ssh()

    @property
    def name(self) -> str:
        """What clients connect to, and what the certificate is for."""
        return self.address or self.host


class Needs(_Table):
    """What problem code needs on a device, beyond flockopt."""

    packages: list[Package] = []
    system_site_packages: bool = False
    groups: list[Group] = []
    devices: list[Device] = []


class Node(Needs):
    id: Id
    host: HostName
    files: list[RelativePath] = []
    ssh: Ssh = Ssh()


class _Client(_Table):
    """A plain MQTT client beside one agent of a live run. It gets a credential, and is never contacted."""

    id: Id
    agent: str

    @property
    def user(self) -> str:
        """No node can have this name, so a password gains no rights when its id passes to another role."""
        return f"{self.id}@{type(self).__name__.lower()}"


class Sensor(_Client):
    inputs: Annotated[list[InputName], Field(min_length=1)] | None = None

    @property
    def rights(self) -> list[tuple[str, str]]:
        return [("write", topics.reading(self.agent, name)) for name in self.inputs or [topics.ANY]]


class Actuator(_Client):
    @property
    def rights(self) -> list[tuple[str, str]]:
        return [("read", topics.decision(self.agent))]


Client = Sensor | Actuator


class Inventory(Needs):
    broker: Broker
    nodes: Annotated[list[Node], Field(min_length=1)]
    files: list[RelativePath] = []
    python: Text = "python3"
    disable_wifi_power_saving: bool = False
    ssh: Ssh = Ssh()
    sensors: list[Sensor] = []
    actuators: list[Actuator] = []

    @property
    def clients(self) -> list[Client]:
        return [*self.sensors, *self.actuators]

    @property
    def users(self) -> dict[str, str]:
        """The name under which each logs in to the broker, by its id."""
        own = {name: name for name in (OPERATOR, *(node.id for node in self.nodes))}
        return own | {client.id: client.user for client in self.clients}

    def machine(self, member: Broker | Node) -> tuple[str, int | None]:
        """Equal for the broker and a node that share a host."""
        return member.host, member.ssh.over(self.ssh).port

    def needs(self, node: Node) -> Needs:
        """A node's lists add to the fleet's, and its own `system_site_packages` overrides."""
        decider = node if "system_site_packages" in node.model_fields_set else self
        return Needs(
            packages=sorted({*self.packages, *node.packages}),
            system_site_packages=decider.system_site_packages,
            groups=sorted({*self.groups, *node.groups}),
            devices=sorted({*self.devices, *node.devices}),
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for position, node in enumerate(self.nodes):
            for earlier in self.nodes[:position]:
                if earlier.id == node.id:
                    raise ValueError(f"two nodes have the id {node.id!r}")
                if self.machine(earlier) == self.machine(node):
                    raise ValueError(f"nodes {earlier.id!r} and {node.id!r} share the host {node.host}")
            if _is_loopback(self.broker.name) and not _is_loopback(node.host):
                raise ValueError(
                    f"node {node.id!r} cannot reach the broker at {self.broker.name}: "
                    "set broker.address to a name that the devices know"
                )
        return self

    @model_validator(mode="after")
    def _clients_consistent(self) -> Self:
        agents = [node.id for node in self.nodes]
        # Each client gets a folder of its name, and some file systems ignore case.
        taken = {id.casefold() for id in agents}
        for key, clients in (("sensors", self.sensors), ("actuators", self.actuators)):
            for position, client in enumerate(clients):
                if client.id.casefold() in taken:
                    raise ValueError(
                        f"{key}[{position}].id: {client.id!r} is taken by a node, a sensor or an actuator"
                    )
                if client.agent not in agents:
                    cure = suggestion(client.agent, agents)
                    raise ValueError(f"{key}[{position}].agent: {client.agent!r} is no node's id: {cure}")
                taken.add(client.id.casefold())
        return self


def load(path: Path, content: Mapping[str, Any] | None = None) -> Inventory:
    try:
        if content is None:
            content = tomllib.loads(path.read_text("utf-8-sig"))
        return Inventory.model_validate(dict(content))
    except OSError as error:
        raise InventoryError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        raise InventoryError(f"{path}: {_first_problem(error)}") from None
    except ValueError as error:
        raise InventoryError(f"{path}: not a TOML file in UTF-8: {error}") from None


def suggestion(word: str, choices: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"


def _is_loopback(host: str) -> bool:
    return host in ("localhost", "::1") or re.fullmatch(r"127(\.\d+){3}", host) is not None


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    tables = place in (".nodes", ".sensors", ".actuators")
    message = {
        "missing": "is missing",
        "int_type": f"must be a whole number without quotes, not {problem['input']!r}",
        "too_short": "must not be empty",
        "string_type": f"must be text in quotes, not {problem['input']!r}",
        "list_type": f"must be [[{place[1:]}]] tables" if tables else "must be a list in [brackets]",
        "value_error": problem["msg"].removeprefix("Value error, "),
    }.get(problem["type"], f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}")
    return f"{place[1:]}: {message}" if place else message
