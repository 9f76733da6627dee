"""The immutable network: its arcs, terminals and probabilities, as arrays."""

from __future__ import annotations

import hashlib
import numbers
import re
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from netrel_engine import limits
from netrel_engine.arrays import Bools, Floats, Ints, as_rows
from netrel_engine.errors import NetrelError, suggestion

Node = Hashable
T = TypeVar("T")

_PERCENT = re.compile(r"(%|percent|pct)[)\]]?$", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A network whose arcs, and perhaps nodes, each work with some probability.

    It works when every target can be reached from at least one source. Build one with `from_edges`,
    `from_networkx` or `netrel.load_network`; the constructor is internal, and checks nothing.

    A *row* holds one working probability per name in `columns`: the arcs in the order given, then the
    nodes that can fail.
    """

    nodes: tuple[Node, ...]
    # The array fields hold positions in `nodes`.
    tails: Ints
    heads: Ints
    one_way: Bools
    source_index: Ints
    target_index: Ints
    failing_index: Ints
    failing_p: Floats
    p: Floats | None = None
    cost: Floats | None = None
    built: Bools | None = None
    name: str = "network"
    arc_names: tuple[str, ...] | None = None
    labels: tuple[str | None, ...] | None = None
    positions: Floats | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Sequence[Node]],
        p: Any = None,
        cost: Any = None,
        terminals: Iterable[Node] | None = None,
        directed: bool | Sequence[bool] = False,
        node_p: Mapping[Any, float] | None = None,
        *,
        sources: Iterable[Node] | None = None,
        nodes: Iterable[Node] = (),
        built: Sequence[bool] | None = None,
        arc_names: Sequence[str] | None = None,
        name: str = "network",
    ) -> Network:
        """Build a network from pairs of nodes.

        Parameters
        ----------
        edges : pairs of nodes
            Parallel arcs stay separate, and a loop keeps its column.
        p, cost : a number, or one per arc
        terminals : nodes
            All must be connected; in a directed network the first must reach the rest.
        directed : bool, or one per arc
        node_p : mapping
            The working probability of each node that can fail.
        sources : nodes
            With these, every terminal must be reached from any one of them.
        nodes : nodes
            Fixes their order, and adds those that no arc touches.
        built : one bool per arc
            Arcs that a design keeps and does not pay for.
        arc_names : one name per arc

        Examples
        --------
        >>> Network.from_edges([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)], p=0.9, terminals=(1, 4))
        Network('network', 4 nodes, 5 arcs)
        """
        index: dict[Node, int] = {}
        for node in nodes:
            index.setdefault(_plain(node), len(index))
        ends = []
        most = limits.ARCS.value
        for number, edge in enumerate(edges):
            if number == most:
                limits.ARCS.check(number + 1, "The network")
            try:
                tail, head = () if isinstance(edge, str) else edge
                ends.append([index.setdefault(_plain(end), len(index)) for end in (tail, head)])
            except (TypeError, ValueError):
                raise NetrelError(f"Arc {number} must be a pair of nodes, not {edge!r}.") from None
        if not ends:
            raise NetrelError("The network has no arcs.")
        limits.NODES.check(len(index), "The network")
        pairs = np.array(ends, dtype=np.int32)
        if arc_names is not None and len(arc_names) != len(pairs):
            raise NetrelError(f"arc_names has {len(arc_names)} names for {len(pairs)} arcs.")
        empty = np.empty(0, np.int32)
        network = cls(
            nodes=tuple(index),
            tails=pairs[:, 0].copy(),
            heads=pairs[:, 1].copy(),
            one_way=_flags("directed", False if directed is None else directed, len(pairs)),
            source_index=empty,
            target_index=empty,
            failing_index=empty,
            failing_p=np.empty(0),
            built=None if built is None else _flags("built", built, len(pairs)),
            name=name,
            arc_names=None if arc_names is None else tuple(map(str, arc_names)),
        ).with_values(p=p, cost=cost, node_p=node_p)
        if terminals is None and sources is None:
            return network
        return network.with_terminals(() if terminals is None else terminals, sources)

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        terminals: Iterable[Node] | None = None,
        *,
        p: Any = None,
        cost: Any = None,
        node_p: Mapping[Any, float] | None = None,
        sources: Iterable[Node] | None = None,
    ) -> Network:
        """Build a network from any NetworkX graph, keeping its direction and parallel edges.

        `p` and `cost` are values, or the name of an edge attribute. By default the attributes `p`
        (or `probability` or `reliability`) and `cost` are used where the edges have them.
        """
        if not hasattr(graph, "is_directed"):
            raise NetrelError(f"Expected a NetworkX graph, not {type(graph).__name__}.")
        edges = list(graph.edges(data=True))

        def attribute(given: Any, *usual: str) -> Any:
            if given is None:
                given = next((key for key in usual if any(key in data for *_, data in edges)), None)
            if not isinstance(given, str):
                return given
            for tail, head, data in edges:
                if given not in data:
                    raise NetrelError(f"The edge ({tail!r}, {head!r}) has no attribute {given!r}.")
            return [data[given] for *_, data in edges]

        return cls.from_edges(
            [(tail, head) for tail, head, _ in edges],
            attribute(p, "p", "probability", "reliability"),
            attribute(cost, "cost"),
            terminals,
            graph.is_directed(),
            node_p,
            sources=sources,
            nodes=graph.nodes,
            name=str(graph.name or "network"),
        )

    def with_terminals(self, terminals: Iterable[Node], sources: Iterable[Node] | None = None) -> Network:
        """Return this network with other terminals, which mean what they do in `from_edges`."""
        targets = self._indices(terminals)
        if sources is None:
            if len(targets) < 2:
                raise NetrelError("A network needs at least two different terminals.")
            starts, targets = targets[:1], targets[1:]
        else:
            starts = self._indices(sources)
            if not starts or not targets:
                raise NetrelError("A network needs at least one source and one sink.")
            if both := set(starts) & set(targets):
                raise NetrelError(f"The node {self.nodes[min(both)]!r} is both a source and a sink.")
        return replace(
            self, source_index=np.array(starts, np.int32), target_index=np.array(targets, np.int32)
        )

    def with_values(
        self, p: Any = None, cost: Any = None, node_p: Mapping[Any, float] | None = None
    ) -> Network:
        """Return this network with other probabilities or costs. What is not given stays."""
        changes: dict[str, Any] = {}
        if p is not None:
            changes["p"] = _per_arc("p", p, self.n_arcs)
            _check_probabilities(changes["p"], self.describe_arc)
        if cost is not None:
            changes["cost"] = _per_arc("cost", cost, self.n_arcs)
        if node_p is not None:
            if not isinstance(node_p, Mapping):
                raise NetrelError("node_p must map each node that can fail to its working probability.")
            failing = self._indices(node_p)
            if len(failing) < len(node_p):
                raise NetrelError("node_p names one node twice.")
            changes["failing_index"] = np.array(failing, np.int32)
            changes["failing_p"] = _numbers("node_p", list(node_p.values()))
            _check_probabilities(changes["failing_p"], lambda k: f"node {self.nodes[failing[k]]!r}")
        return replace(self, **changes)

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_arcs(self) -> int:
        return len(self.tails)

    @property
    def n_columns(self) -> int:
        return self.n_arcs + len(self.failing_index)

    @property
    def directed(self) -> bool:
        return bool(self.one_way.any())

    @property
    def edges(self) -> list[tuple[Node, Node]]:
        ends = zip(self.tails.tolist(), self.heads.tolist(), strict=True)
        return [(self.nodes[tail], self.nodes[head]) for tail, head in ends]

    @property
    def sources(self) -> tuple[Node, ...]:
        return tuple(self.nodes[node] for node in self.source_index)

    @property
    def targets(self) -> tuple[Node, ...]:
        return tuple(self.nodes[node] for node in self.target_index)

    @property
    def terminals(self) -> tuple[Node, ...]:
        return self.sources + self.targets

    @property
    def node_p(self) -> dict[Node, float]:
        return {self.nodes[v]: float(p) for v, p in zip(self.failing_index, self.failing_p, strict=True)}

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of a row's values. The prefix keeps them apart from numbers and spreadsheet formulas."""
        stems = list(self.arc_names or (f"{tail}-{head}" for tail, head in self.edges))
        stems += [f"node_{self.nodes[node]}" for node in self.failing_index]
        uses: dict[str, int] = {}
        for stem in stems:
            # A table's header that ends in a percent unit would have its values divided by 100.
            name = first = f"p_{stem}_" if _PERCENT.search(stem) else f"p_{stem}"
            while name in uses:
                uses[first] += 1
                name = f"{first}#{uses[first]}"
            uses[name] = 1
        return tuple(uses)

    @cached_property
    def _structure(self) -> str:
        """A digest of everything that decides the reliability of a row."""
        parts = (self.tails, self.heads, self.one_way, self.source_index, self.target_index)
        listed = [part.tolist() for part in (*parts, self.failing_index)]
        return hashlib.sha256(repr(listed).encode()).hexdigest()

    def describe_arc(self, arc: int) -> str:
        joint = "→" if self.one_way[arc] else "–"
        return f"arc {arc} ({self.nodes[self.tails[arc]]}{joint}{self.nodes[self.heads[arc]]})"

    def index_of(self, node: Node) -> int:
        """Find a node by its id, by its id as text, or by a label that only it has."""
        node = _plain(node)
        by_id, by_text, by_label = self._lookup
        if isinstance(node, Hashable) and node in by_id:
            return by_id[node]
        text = str(node).strip()
        matches = by_text.get(text) or by_label.get(text, [])
        if len(matches) == 1:
            return matches[0]
        if matches:
            ids = ", ".join(repr(self.nodes[match]) for match in matches[:20])
            raise NetrelError(f"{text!r} names {len(matches)} nodes. Use one of their ids: {ids}.")
        hint = suggestion(text, [*by_text, *by_label][:50_000])
        examples = f" Its nodes include {', '.join(map(repr, self.nodes[:5]))}."
        raise NetrelError(f"The network has no node {node!r}.{hint or examples}")

    @cached_property
    def _lookup(self) -> tuple[dict[Node, int], dict[str, list[int]], dict[str, list[int]]]:
        by_text: dict[str, list[int]] = {}
        by_label: dict[str, list[int]] = {}
        for position, node in enumerate(self.nodes):
            by_text.setdefault(str(node), []).append(position)
        for position, label in enumerate(self.labels or ()):
            if label:
                by_label.setdefault(label, []).append(position)
        return {node: position for position, node in enumerate(self.nodes)}, by_text, by_label

    def _indices(self, nodes: Iterable[Node]) -> list[int]:
        listed = [nodes] if isinstance(nodes, str) or not isinstance(nodes, Iterable) else nodes
        return list(dict.fromkeys(self.index_of(node) for node in listed))

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {self.n_nodes} nodes, {self.n_arcs} arcs)"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_derived": {}}


def derived(network: Network, key: Hashable, make: Callable[[], T]) -> T:
    """Return what `make` works out from `network`, computed once and kept with the network."""
    if key not in network._derived:
        with network._derived.setdefault(("lock", key), threading.Lock()):
            if key not in network._derived:
                network._derived[key] = make()
    return network._derived[key]


def same_structure(first: Network, second: Network) -> bool:
    """Whether every row has the same meaning in both networks."""
    return first._structure == second._structure


def require_terminals(network: Network) -> None:
    if not isinstance(network, Network):
        raise NetrelError(f"Expected a Network, not {network!r:.80}. Load one with netrel.load_network.")
    if not len(network.source_index):
        raise NetrelError(
            f"The network {network.name!r} has no terminals. Give --source and --sink, --terminals or "
            "--all-terminal (in Python: source= and sink=, or terminals=)."
        )


def rows_for(network: Network, p: Any = None) -> tuple[Floats, bool]:
    """Turn nothing, a number, a row or a table into checked rows, and say whether it was a single row.

    Values given for the arcs alone are completed with the network's own node probabilities.
    """
    if p is None:
        if network.p is None:
            raise NetrelError(
                f"The network {network.name!r} has no arc probabilities. Give one for all arcs with -p "
                "(in Python: p=), or add a probability column to its file."
            )
        p = network.p
    elif isinstance(p, numbers.Real) or (isinstance(p, np.ndarray) and p.ndim == 0):
        p = network.with_values(p=p).p
    if len(network.failing_index) and not hasattr(p, "keys"):
        first = p[0] if isinstance(p, list | tuple) and p and hasattr(p[0], "__len__") else p
        if np.shape(first)[-1:] == (network.n_arcs,):
            rows, single = as_rows(p, network.columns[: network.n_arcs])
            return np.hstack([rows, np.tile(network.failing_p, (len(rows), 1))]), single
    return as_rows(p, network.columns)


def _plain(node: Any) -> Node:
    if isinstance(node, tuple):
        return tuple(map(_plain, node))
    return node.item() if isinstance(node, np.generic) else node


def _numbers(what: str, values: Any) -> Floats:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise NetrelError(f"{what} must hold numbers: {error}.") from None


def _per_arc(what: str, values: Any, n_arcs: int) -> Floats:
    array = _numbers(what, values)
    if array.ndim == 0:
        return np.full(n_arcs, array)
    if array.shape != (n_arcs,):
        raise NetrelError(f"{what} has {array.size} values for {n_arcs} arcs.")
    return array


def _flags(what: str, values: Any, n_arcs: int) -> Bools:
    array = _per_arc(what, values, n_arcs)
    if not np.isin(array, (0, 1)).all():
        raise NetrelError(f"{what} must be True or False, once or for each arc.")
    return array != 0


def _check_probabilities(values: Floats, describe: Callable[[int], str]) -> None:
    for bad in np.flatnonzero(~((values >= 0) & (values <= 1)))[:1]:
        raise NetrelError(
            f"The probability of {describe(int(bad))} is {values[bad]}; it must lie between 0 and 1."
        )
