"""Topic names. Each kind has its own depth or fixed word, so no id can make one pass for another."""

import re

ROOT = "flockopt"
ANY = "+"
_LEVEL = re.compile(r"\w[\w.\-]{0,63}")
LEVEL_RULE = "use 1 to 64 letters, digits, '_', '-' or '.', and do not begin with '-' or '.'"
PREFIX_RULE = f"in each part between slashes, {LEVEL_RULE}"


def is_level(name: str) -> bool:
    """Whether a name is safe as one topic level, a user name and a file name."""
    return _LEVEL.fullmatch(name) is not None


def is_prefix(prefix: str) -> bool:
    return not prefix or all(map(is_level, prefix.split("/")))


def under(prefix: str, topic: str) -> str:
    """A topic as the broker sees it. A `Session` does this for its callers."""
    return f"{prefix}/{topic}" if prefix else topic


def link(run: str, sender: str, receiver: str) -> str:
    """States, on scheduled links only."""
    return f"{ROOT}/{run}/link/{sender}/{receiver}"


def control(run: str, sender: str, receiver: str) -> str:
    """Heartbeats and requests to resend, between neighbours."""
    return f"{ROOT}/{run}/ctl/{sender}/{receiver}"


def report(run: str, node: str, reader: str | None = None) -> str:
    """Samples and counters, from a node to the operator, or to a later one that calls itself `reader`."""
    return f"{ROOT}/{run}-{reader}/report/{node}" if reader else f"{ROOT}/{run}/report/{node}"


def node_echo(boot: str, node: str) -> str:
    """A node tests its connection here. This and the next are shaped so that a node's rights cover them."""
    return control(f"echo-{boot}", node, node)


def part(field: str, number: int, node: str) -> str:
    """One part of a large field of a node's assignment."""
    return control(f"part-{field}-{number}", node, node)


def status(node: str) -> str:
    """A node's version, state and health."""
    return f"{ROOT}/status/{node}"


def assignment(node: str) -> str:
    """The run that a node is to take part in."""
    return f"{ROOT}/assign/{node}"


def command(node: str) -> str:
    """Short orders from the operator."""
    return f"{ROOT}/command/{node}"


def reading(agent: str, name: str) -> str:
    """One input of a live run's agent, in JSON, from any client."""
    return f"{ROOT}/input/{agent}/{name}"


def reading_of(topic: str) -> tuple[str, str] | None:
    """The agent and the input, if this is a `reading`."""
    levels = topic.split("/")
    return (levels[2], levels[3]) if len(levels) == 4 and levels[1] == "input" else None


def decision(agent: str) -> str:
    """What an agent of a live run has decided, in JSON."""
    return f"{ROOT}/output/{agent}"


def probe(token: str, user: str) -> str:
    """Below it, a client sends itself messages to learn whether the broker carries a dot."""
    return f"{ROOT}/{token}/probe/{user}"
