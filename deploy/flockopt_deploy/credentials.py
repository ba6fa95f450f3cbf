"""A fleet's secrets, and the folder that keeps them between deploys.

`fleet.json` is the only source; the other files are derived from it. Every later release must open
format 1, so a change of its fields needs a new number and a reader for the old one.
"""

import contextlib
import json
import os
import secrets
import tempfile
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from pathlib import Path

import tomli_w
from pydantic import TypeAdapter

from flockopt_broker.address import Address
from flockopt_deploy import certificates, handouts
from flockopt_deploy.certificates import Identity
from flockopt_deploy.errors import InventoryError
from flockopt_deploy.inventory import OPERATOR, Broker, Inventory

FORMAT = 1
STORE = "fleet.json"
OPERATOR_FILE = "operator.toml"


@dataclass(repr=False)
class Credentials:
    authority: Identity
    broker: Identity
    broker_name: str
    passwords: dict[str, str] = field(default_factory=dict)
    """By user name."""
    revoked: list[str] = field(default_factory=list)
    """Ids."""

    @classmethod
    def open(cls, folder: Path, broker: Broker) -> "Credentials":
        """The stored credentials, or new ones. Nothing is written before `save`."""
        path = folder / STORE
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] > FORMAT:
                raise InventoryError(f"{path} is from a newer flockopt (format {stored['format']}): upgrade")
            credentials = TypeAdapter(cls).validate_python(stored)
            if credentials.broker_name != broker.name:
                credentials.broker = certificates.issue(credentials.authority, broker.name)
                credentials.broker_name = broker.name
        except FileNotFoundError:
            authority = certificates.new_authority()
            return cls(authority, certificates.issue(authority, broker.name), broker.name)
        except OSError as error:
            raise InventoryError(f"{path}: {error.strerror}") from None
        except InventoryError:
            raise
        except (ValueError, KeyError, TypeError):
            # The cause stays out of the message, since it may quote a secret.
            raise InventoryError(
                f"{path} is damaged: restore it, or delete it to give every device new credentials"
            ) from None
        return credentials

    def update(self, inventory: Inventory, revoke: Collection[str] = (), renew: Collection[str] = ()) -> None:
        """Keep a password for exactly the operator and those in the inventory that are not revoked."""
        self.revoked = sorted({*self.revoked, *revoke} - {*renew})
        users = inventory.users
        kept = {user: self.passwords.get(user) for id, user in users.items() if id not in renew}
        names = sorted(user for id, user in users.items() if id not in self.revoked)
        self.passwords = {name: kept.get(name) or secrets.token_urlsafe(32) for name in names}

    def client_file(self, name: str, broker: Broker) -> str:
        """What `--credentials` reads."""
        document = {
            "broker": Address(broker.name, broker.port, tls=True, prefix=broker.prefix).url,
            "username": name,
            "password": self.passwords[name],
            "ca": self.authority.certificate,
        }
        return tomli_w.dumps(document, multiline_strings=True)

    def save(self, folder: Path, inventory: Inventory) -> None:
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
            folder.chmod(0o700)
            _write_private(folder / ".gitignore", "*\n")
            _write_private(folder / STORE, json.dumps({"format": FORMAT, **asdict(self)}, indent=2) + "\n")
            _write_private(folder / OPERATOR_FILE, self.client_file(OPERATOR, inventory.broker))
            self._hand_out(folder / handouts.FOLDER, inventory)
        except OSError as error:
            raise InventoryError(f"cannot keep the credentials in {folder}: {error.strerror}") from None

    def _hand_out(self, folder: Path, inventory: Inventory) -> None:
        wanted = {
            folder / client.id / name: text
            for client in inventory.clients
            if (password := self.passwords.get(client.user))
            for name, text in handouts.files(
                client, inventory.broker, password, self.authority.certificate
            ).items()
        }
        for path in {path for name in handouts.FILES for path in folder.glob(f"*/{name}")} - wanted.keys():
            path.unlink()
            with contextlib.suppress(OSError):  # It still holds something.
                path.parent.rmdir()
        for path, text in wanted.items():
            for parent in (folder, path.parent):
                parent.mkdir(mode=0o700, exist_ok=True)
            _write_private(path, text)


def _write_private(path: Path, text: str) -> None:
    content = text.encode()
    if path.exists() and path.read_bytes() == content:
        path.chmod(0o600)
        return
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(descriptor)
    Path(draft).replace(path)
