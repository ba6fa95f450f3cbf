"""Where a broker is, and how to prove who we are to it."""

import os
import ssl
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from flockopt_broker import topics
from flockopt_broker.errors import AddressError

CREDENTIALS_VARIABLE = "FLOCKOPT_CREDENTIALS"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_ENDPOINTS = ("mqtt", "ws")
"""The HTTP paths at which brokers serve WebSockets, so that a provider's URL works as it is given."""
_KEYS = ("broker", "username", "password", "ca", "cert", "key", "key_password")
_PEM = "-----BEGIN"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: str | None = field(default=None, repr=False)
    """The certificate authority in PEM form. Without it the system's are trusted."""
    prefix: str = ""
    """The levels before every topic, such as "lab/one"."""
    websocket: str | None = None
    """The HTTP path of the broker's WebSocket; None for MQTT straight over TCP."""
    cert: Path | None = None
    """Our own certificate, for a broker that asks for one. Without `key`, it holds the key too."""
    key: Path | None = None
    key_password: str = field(default="", repr=False)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        path = f"/{self.prefix}" if self.prefix else ""
        if self.websocket is None:
            return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}{path}"
        path = self.websocket + path if self.websocket[1:] in _ENDPOINTS else f"{path}?path={self.websocket}"
        return f"{'wss' if self.tls else 'ws'}://{host}:{self.port}{path}"

    def tls_context(self) -> ssl.SSLContext | None:
        """A context that verifies the broker's certificate and name."""
        if not self.tls:
            return None
        context = ssl.create_default_context(cadata=self.ca)
        if self.cert:
            # Given no password at all, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(self.cert, self.key, self.key_password)
        return context


def resolve(url: str | None, credentials: str | os.PathLike[str] | None = None) -> Address:
    """The address from a URL, a credentials file (by default $FLOCKOPT_CREDENTIALS), or both."""
    path = credentials or os.environ.get(CREDENTIALS_VARIABLE)
    secrets = _read_credentials(Path(path)) if path else {}
    url = url or secrets.get("broker")
    if not url:
        raise AddressError("no broker: give --broker mqtt://host:port, or --credentials FILE")
    address = replace(_parse(url), username=secrets.get("username"), password=secrets.get("password"))
    if not (path and secrets.keys() & {"ca", "cert", "key"}):
        return address
    if not address.tls:
        raise AddressError(
            f"{path} is for a TLS broker, and {url} would show its password: use mqtts:// or wss://"
        )
    return _with_certificates(address, secrets, Path(path))


def _parse(url: str) -> Address:
    if "@" in url:
        raise AddressError("a broker URL must hold no user or password: use --credentials FILE")
    try:
        parts = urlsplit(url)
        port = parts.port or _PORTS[parts.scheme]
        if parts.scheme not in _PORTS or not parts.hostname:
            raise ValueError
    except (ValueError, KeyError):
        raise AddressError(
            f"{url!r} is no broker URL: write mqtt://host:port, or begin with mqtts://, ws:// or wss://"
        ) from None
    prefix, websocket = unquote(parts.path).strip("/"), None
    if parts.scheme in ("ws", "wss"):
        first, _, rest = prefix.partition("/")
        if parts.query.startswith("path=/") and parts.query.isascii() and " " not in parts.query:
            websocket = parts.query.removeprefix("path=")
        elif parts.query:
            raise AddressError(f"{url!r}: after '?' comes only the WebSocket's path, as in ?path=/broker")
        else:
            prefix, websocket = (rest, f"/{first}") if first in _ENDPOINTS else (prefix, "/mqtt")
    if "#" in url or (parts.query and not websocket) or not topics.is_prefix(prefix):
        raise AddressError(f"{url!r}: the path is a prefix for every topic: {topics.PREFIX_RULE}")
    return Address(parts.hostname, port, parts.scheme in ("mqtts", "wss"), prefix=prefix, websocket=websocket)


def _read_credentials(path: Path) -> dict[str, str]:
    try:
        secrets = tomllib.loads(path.read_text("utf-8-sig"))
        mode = path.stat().st_mode
    except OSError as error:
        raise AddressError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise AddressError(f"{path}: not a TOML file in UTF-8: {error}") from None
    for key, value in secrets.items():
        if key not in _KEYS or not isinstance(value, str):
            raise AddressError(f"{path}: {key}: the keys are {', '.join(_KEYS)}, each with a string")
    if secrets.keys() & {"password", "key_password"} and os.name == "posix" and mode & 0o077:
        raise AddressError(f"{path} holds a password that other users can read: run chmod 600 on it")
    return secrets


def _with_certificates(address: Address, secrets: dict[str, str], path: Path) -> Address:
    def file(key: str) -> Path:
        if _PEM in secrets[key]:
            raise AddressError(f"{path}: {key}: give the name of a file, not its contents")
        named = (path.parent / Path(secrets[key]).expanduser()).absolute()
        try:
            named.open("rb").close()
        except (OSError, ValueError) as error:
            form = "neither a certificate in PEM form nor a file that opens" if key == "ca" else "cannot open"
            raise AddressError(f"{path}: {key}: {form}: {error}") from None
        return named

    if "ca" in secrets:
        authority = secrets["ca"].encode() if _PEM in secrets["ca"] else file("ca").read_bytes()
        # Bundles name their authorities in comments, which `ssl` takes only in ASCII.
        text = authority.decode("ascii", "ignore")
        address = replace(address, ca=text if _PEM in text else ssl.DER_cert_to_PEM_cert(authority))
        _try_context(address, f"{path}: ca: not a certificate in PEM form")
    if "cert" in secrets:
        key = file("key") if "key" in secrets else None
        address = replace(address, cert=file("cert"), key=key, key_password=secrets.get("key_password", ""))
        _try_context(
            address,
            f"{path}: cert and key are not a certificate and its private key in PEM form, "
            "or the key needs its key_password",
        )
    elif "key" in secrets:
        raise AddressError(f"{path}: key: give its certificate too, as cert")
    return address


def _try_context(address: Address, failure: str) -> None:
    try:
        address.tls_context()
    except (OSError, ValueError, TypeError):
        raise AddressError(failure) from None
