"""What one-way links can do to an answer: leave agents that cannot reply, or swallow what is sent on them."""

from flockopt.arrays import Indices, Mask
from flockopt.errors import listing
from flockopt.results.link_record import LinkRecord
from flockopt_topologies.connectivity import unanswered


def no_way_back(ids: list[str], groups: list[list[int]], arcs: Indices) -> str | None:
    """For agents that ended in strong components which are not cut off from each other either."""
    if len(groups) == 1 or (sides := unanswered(groups, arcs)) is None:
        return None
    reached, source = (f"{{{listing(ids[i] for i in side)}}}" for side in sides)
    return f"The remaining links are not strongly connected: {reached} cannot reach {source}."


def silent_links(record: LinkRecord, present: Mask) -> str | None:
    """With no acknowledgements, a sender goes on pushing into a link that delivers nothing."""
    spec = record.spec
    if spec.algorithm.get("name") != "push-pull" or not len(arcs := record.silent_arcs(present)):
        return None
    names = listing((f"from {spec.ids[i]} to {spec.ids[j]}" for i, j in arcs.tolist()), 4)
    return (
        f"States no longer arrive {names}. What push-pull sends there is missing from its sums, which moves "
        "the answer: mend the link, or take it out of the network."
    )
