"""Network reliability: label datasets, compare surrogates, predict and design.

The names in `__all__` are the public interface. Each is imported on first use, so `import netrel` is cheap.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netrel.datasets.dataset import Dataset
    from netrel.datasets.generation import generate, generate_file
    from netrel.datasets.loading import load_dataset
    from netrel.networks import load_network, save_network
    from netrel_engine.errors import LimitError, NetrelError, NetrelWarning
    from netrel_engine.exact.diagram import Diagram, compile_diagram
    from netrel_engine.methods import Estimate, reliability
    from netrel_engine.network import Network

__version__ = "0.1.0"

_HOMES = {
    "Dataset": "netrel.datasets.dataset",
    "Diagram": "netrel_engine.exact.diagram",
    "Estimate": "netrel_engine.methods",
    "LimitError": "netrel_engine.errors",
    "NetrelError": "netrel_engine.errors",
    "NetrelWarning": "netrel_engine.errors",
    "Network": "netrel_engine.network",
    "compile_diagram": "netrel_engine.exact.diagram",
    "generate": "netrel.datasets.generation",
    "generate_file": "netrel.datasets.generation",
    "load_dataset": "netrel.datasets.loading",
    "load_network": "netrel.networks",
    "reliability": "netrel_engine.methods",
    "save_network": "netrel.networks",
}

__all__ = [
    "Dataset",
    "Diagram",
    "Estimate",
    "LimitError",
    "NetrelError",
    "NetrelWarning",
    "Network",
    "compile_diagram",
    "generate",
    "generate_file",
    "load_dataset",
    "load_network",
    "reliability",
    "save_network",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'netrel' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
