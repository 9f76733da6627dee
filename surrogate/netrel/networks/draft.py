"""What a reader hands over: nodes and arcs as the file has them, before any value is interpreted."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from netrel_engine import limits
from netrel_engine.errors import NetrelError, NetrelWarning
from netrel_engine.network import Node

Column = str | int


@dataclass(frozen=True)
class Options:
    """How to read a file. Each field is a keyword of `load_network` and a flag of the commands."""

    format: str | None = None
    from_column: Column | None = None
    to_column: Column | None = None
    p_column: Column | None = None
    q_column: Column | None = None
    cost_column: Column | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None

    def refuse(self, names: tuple[str, ...], why: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise NetrelError(f"--{name.replace('_', '-')} does not apply: {why}.")


class Item(NamedTuple):
    """The attributes of a node or an arc, and where it is: "pipes.csv, line 3"."""

    place: str
    values: Mapping[str, Any]


class Arc(NamedTuple):
    tail: Node
    head: Node
    one_way: bool
    item: Item


@dataclass
class Draft:
    path: Path
    nodes: dict[Node, Item] = field(default_factory=dict)
    arcs: list[Arc] = field(default_factory=list)
    sources: list[Node] = field(default_factory=list)
    targets: list[Node] = field(default_factory=list)
    # The order of the failing nodes' columns, where it is not that of the nodes.
    failing: list[Node] = field(default_factory=list)
    # A table's columns in order, so that flags can give them by number.
    columns: list[str] = field(default_factory=list)
    mark: str | None = "."
    saved_by_netrel: bool = False
    # The place of the first one-way arc that is not drawn so: yEd calls every graph directed.
    drawn_otherwise: str | None = None

    def __post_init__(self) -> None:
        self._most_nodes, self._most_arcs = limits.NODES.value, limits.ARCS.value

    def at(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def add_node(self, node: Node, place: str, values: Mapping[str, Any] | None = None) -> None:
        if node in self.nodes:
            raise NetrelError(f"{place}: the node {node!r} is declared twice.")
        if len(self.nodes) >= self._most_nodes:
            limits.NODES.check(len(self.nodes) + 1, str(self.path))
        self.nodes[node] = Item(place, values or {})

    def add_arc(
        self,
        tail: Node,
        head: Node,
        place: str,
        values: Mapping[str, Any] | None = None,
        one_way: bool = False,
    ) -> None:
        if len(self.arcs) >= self._most_arcs:
            limits.ARCS.check(len(self.arcs) + 1, str(self.path))
        self.arcs.append(Arc(tail, head, one_way, Item(place, values or {})))

    def drop_frames(self, groups: set[Node]) -> None:
        """The frame that yEd draws around a group is no part of the network, unless an arc ends at it."""
        for group in groups.difference(end for arc in self.arcs for end in (arc.tail, arc.head)):
            del self.nodes[group]

    def require_declared_ends(self) -> None:
        """For formats that list their nodes: an arc to any other node is a mistake."""
        for arc in self.arcs:
            for end in (arc.tail, arc.head):
                if end not in self.nodes:
                    raise NetrelError(f"{arc.item.place}: the node {end!r} is not among the file's nodes.")


def warn(message: str) -> None:
    warnings.warn(message, NetrelWarning, stacklevel=2)
