"""Network reliability: label datasets, compare surrogates, predict and design.

The names in `__all__` are the public interface. Each is imported on first use, so `import netrel` is cheap.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netrel.networks import load_network, save_network
    from netrel_engine.errors import LimitError, NetrelError, NetrelWarning
    from netrel_engine.network import Network

__version__ = "0.1.0"

_HOMES = {
    "LimitError": "netrel_engine.errors",
    "NetrelError": "netrel_engine.errors",
    "NetrelWarning": "netrel_engine.errors",
    "Network": "netrel_engine.network",
    "load_network": "netrel.networks",
    "save_network": "netrel.networks",
}

__all__ = ["LimitError", "NetrelError", "NetrelWarning", "Network", "load_network", "save_network"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'netrel' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
