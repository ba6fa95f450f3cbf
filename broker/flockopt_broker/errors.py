class BrokerError(Exception):
    """A broker could not be started, reached or used; the message says why."""


class AddressError(BrokerError, ValueError):
    """A broker URL, a credentials file or a listening address is wrong."""


class SubscriptionError(BrokerError):
    """The broker accepted the connection, and refused a subscription."""


_PASSWORD = "The user name or password is wrong, missing or revoked: give the right file with --credentials."
_CLOCK = "This machine's clock is probably wrong, as a Pi's is after boot: check `date` and `timedatectl`."
_SCHEME = "check whether the port expects mqtt://, mqtts://, ws:// or wss://"
_OWN_CERTIFICATE = "The broker wants a client certificate that it trusts: give cert and key in --credentials."
_CURES = {
    "identifier not valid": "Mosquitto says so when its max_keepalive is below 10: raise that.",
    "no websocket": f"Give the right path, as in ws://host:port?path=/broker, or {_SCHEME}.",
    "alert certificate": _OWN_CERTIFICATE,
    "alert bad certificate": _OWN_CERTIFICATE,
    "alert unknown ca": _OWN_CERTIFICATE,
    "not authorized": _PASSWORD,
    "bad user name": _PASSWORD,
    "not yet valid": _CLOCK,
    "has expired": f"{_CLOCK} If it is right, deploy again to renew the certificate.",
    "mismatch": "The certificate is for another name: use the broker's address as the inventory has it.",
    "certificate": "The broker's certificate is not from an authority that we trust: give --credentials.",
    "subscription": "The broker's ACL denies this user: use the operator's or this device's own credentials.",
    "refused": "Nothing listens there: check the port, and that the broker runs and listens beyond loopback.",
    "name": "The name does not resolve: check it, or use an IP address, as .local names are unreliable.",
    "timed out": "The host does not answer: check its address, the network and any firewall.",
    "closed": f"The broker hung up: {_SCHEME}, or a client certificate.",
    "ssl": f"TLS failed: {_SCHEME}, or a client certificate.",
}


def with_cure(failure: str) -> str:
    cure = next((cure for sign, cure in _CURES.items() if sign in failure.lower()), "")
    return f"{failure.rstrip('.')}. {cure}".strip()
