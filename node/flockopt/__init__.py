"""Peer-to-peer convex optimisation over MQTT that stays exact on lossy networks.

`__init__.pyi` lists the public API. Each name loads on first use, so a node imports only what it runs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
