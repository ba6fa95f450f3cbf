"""Topics with a dot, on brokers that do not carry one.

RabbitMQ takes a dot for a slash, and NATS before 2.10 hangs up over it. There, and only there, a
dot travels as a tilde, which no name may hold. Each connection that needs a dot asks the broker.
"""

import asyncio
import secrets
from time import monotonic
from typing import NamedTuple

from flockopt_broker import topics
from flockopt_broker.address import Address
from flockopt_broker.errors import SubscriptionError
from flockopt_broker.pipe import open_pipe

_SILENCE_S = 1.0


def escape(topic: str) -> str:
    return topic.replace(".", "~")


def unescape(topic: str) -> str:
    return topic.replace("~", ".")


def probe_inbox(prefix: str, token: str, user: str | None) -> str:
    """It holds the user's name so that an ACL can keep each client to its own."""
    name = user if user and topics.is_level(user) else "anyone"
    return escape(topics.under(prefix, topics.probe(token, name)))


async def needs_escaping(address: Address, keepalive_s: int) -> bool:
    """Asked on connections of their own, since a broker may end them over the question."""
    for _ in range(2):
        try:
            answer = await _probe(address, keepalive_s)
        except SubscriptionError:
            return False
        if answer.sure:
            break
    return answer.escape


class _Answer(NamedTuple):
    escape: bool
    sure: bool
    """A lost connection may be the network's doing, so it counts only the second time."""


async def _probe(address: Address, keepalive_s: int) -> _Answer:
    """Send ourselves a plain topic, then a dotted and a plain one, and see which come back."""
    inbox = probe_inbox(address.prefix, secrets.token_hex(6), address.username)
    heard: list[str] = []
    began = monotonic()
    async with open_pipe(address, keepalive_s, [f"{inbox}/+"], lambda topic, _: heard.append(topic)) as pipe:
        patience_s = _SILENCE_S + 2 * (monotonic() - began)

        async def returns(*names: str) -> bool:
            for name in names:
                pipe.publish(f"{inbox}/{name}", b"?", False)
            deadline = monotonic() + patience_s
            while f"{inbox}/{names[-1]}" not in heard and not pipe.ended.done() and monotonic() < deadline:
                await asyncio.wait([pipe.ended], timeout=0.002)
            return f"{inbox}/{names[-1]}" in heard

        if not await returns("first"):  # The broker's ACL denies the probe, and topics stay as they are.
            return _Answer(escape=False, sure=not pipe.ended.done())
        sure = await returns("a.b", "last")
        return _Answer(escape=f"{inbox}/a.b" not in heard, sure=sure)
