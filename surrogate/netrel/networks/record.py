"""A network as plain JSON values, for the records of datasets and models."""

from typing import Any

import numpy as np

from netrel.stored import Record, plain
from netrel_engine.network import Network

_INDICES = ("tails", "heads", "source_index", "target_index", "failing_index")
_NUMBERS = ("failing_p", "p", "cost", "positions")
_FLAGS = ("one_way", "built")
_NAMES = ("arc_names", "labels")


def network_record(network: Network) -> Record:
    fields = ("name", "nodes", *_INDICES, *_NUMBERS, *_FLAGS, *_NAMES)
    return {field: plain(getattr(network, field)) for field in fields}


def _node(value: Any) -> Any:
    return tuple(map(_node, value)) if isinstance(value, list) else value


def network_from_record(record: Record) -> Network:
    fields: dict[str, Any] = {"name": str(record["name"]), "nodes": _node(record["nodes"])}
    for names, dtype in ((_INDICES, np.int32), (_NUMBERS, np.float64), (_FLAGS, np.bool_)):
        fields |= {name: np.array(record[name], dtype) for name in names if record[name] is not None}
    fields |= {name: tuple(record[name]) for name in _NAMES if record[name] is not None}
    # Kernels do not check their indices.
    for name in _INDICES:
        if fields[name].ndim != 1 or not np.all((fields[name] >= 0) & (fields[name] < len(fields["nodes"]))):
            raise ValueError(f"the network's {name} are out of range")
    if not len(fields["tails"]) == len(fields["heads"]) == len(fields["one_way"]):
        raise ValueError("the network's arcs are incomplete")
    return Network(**fields)
