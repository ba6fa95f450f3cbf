"""Networks from files: graphs, positions, weight tables and contact traces."""

from flockopt.data.networks.contacts import contact_ids, read_contacts
from flockopt.data.networks.graph import graph_ids, read_graph
from flockopt.data.networks.ids import AgentIds
from flockopt.data.networks.positions import read_positions
from flockopt.data.networks.square import read_weights

__all__ = [
    "AgentIds",
    "contact_ids",
    "graph_ids",
    "read_contacts",
    "read_graph",
    "read_positions",
    "read_weights",
]
