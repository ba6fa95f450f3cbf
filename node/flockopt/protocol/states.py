"""The states of membership, and the one table of their transitions. An event not listed changes nothing."""

import enum


class AgentState(enum.Enum):
    JOINING = enum.auto()
    """It has restarted, and waits for a neighbour to tell it the round."""
    LINKED = enum.auto()
    ALONE = enum.auto()
    """It has neighbours, and all of them are gone. It keeps its `Pace`, so that they can rejoin it."""


class AgentEvent(enum.Enum):
    TOLD_THE_ROUND = enum.auto()
    NOBODY_ANSWERED = enum.auto()
    LINK_OPENING = enum.auto()
    LAST_LINK_GONE = enum.auto()


class LinkState(enum.Enum):
    GONE = enum.auto()
    """We send no states and wait for none. Each epoch begins here, and silence begins a new epoch."""
    OPENING = enum.auto()
    """We take part. No deadline applies, since the neighbour may be rounds behind."""
    OPEN = enum.auto()


class LinkEvent(enum.Enum):
    TOOK_PART = enum.auto()
    CAUGHT_UP = enum.auto()
    RESTORED = enum.auto()
    """A scripted cut has ended."""


AGENT_TRANSITIONS = {
    (AgentState.JOINING, AgentEvent.TOLD_THE_ROUND): AgentState.LINKED,
    (AgentState.JOINING, AgentEvent.NOBODY_ANSWERED): AgentState.ALONE,
    (AgentState.LINKED, AgentEvent.LAST_LINK_GONE): AgentState.ALONE,
    (AgentState.ALONE, AgentEvent.LINK_OPENING): AgentState.LINKED,
}
LINK_TRANSITIONS = {
    (LinkState.GONE, LinkEvent.TOOK_PART): LinkState.OPENING,
    (LinkState.OPENING, LinkEvent.CAUGHT_UP): LinkState.OPEN,
    (LinkState.OPEN, LinkEvent.RESTORED): LinkState.OPENING,
}


def next_agent_state(state: AgentState, event: AgentEvent) -> AgentState:
    return AGENT_TRANSITIONS.get((state, event), state)


def next_link_state(state: LinkState, event: LinkEvent) -> LinkState:
    return LINK_TRANSITIONS.get((state, event), state)
