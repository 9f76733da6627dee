"""From what a reader found to a Network."""

import math
from dataclasses import replace

from netrel.networks import headers
from netrel.networks.attributes import Attributes
from netrel.networks.direction import one_way_arcs
from netrel.networks.draft import Draft, Options
from netrel_engine.errors import LimitError, NetrelError
from netrel_engine.network import Network, Node


def assemble(draft: Draft, options: Options, *, arc_p: bool, node_p: bool, direction: bool) -> Network:
    """Build the network. Without `arc_p`, `node_p` or `direction`, those are not even looked at."""
    if not draft.arcs:
        raise NetrelError(f"{draft.path} has no arcs.")
    for arc in draft.arcs:
        for end in (arc.tail, arc.head):
            if end not in draft.nodes:
                draft.add_node(end, arc.item.place)
    arcs = Attributes(draft, [arc.item for arc in draft.arcs], draft.columns)
    nodes = Attributes(draft, list(draft.nodes.values()))
    p = arcs.probabilities(options.p_column, options.q_column) if arc_p else None
    if arc_p and p is None:
        arcs.hint_at_probabilities()
    failing = _failing_nodes(draft, nodes) if node_p else None
    cost, built = arcs.costs(options.cost_column), arcs.flags(headers.BUILT)
    one_way = direction and one_way_arcs(draft, arcs)
    try:
        network = Network.from_edges(
            [(arc.tail, arc.head) for arc in draft.arcs],
            p,
            cost,
            terminals=draft.targets or None,
            directed=one_way,
            node_p=failing,
            sources=draft.sources or None,
            nodes=draft.nodes,
            built=built,
            arc_names=arcs.arc_names(),
            name=draft.path.stem,
        )
    except LimitError:
        raise
    except NetrelError as error:
        raise NetrelError(f"{draft.path}: {error}") from None
    return replace(network, labels=nodes.labels(), positions=nodes.positions())


def _failing_nodes(draft: Draft, nodes: Attributes) -> dict[Node, float] | None:
    values = nodes.probabilities(required=False)
    if values is None:
        return None
    given = {node: p for node, p in zip(draft.nodes, values.tolist(), strict=True) if not math.isnan(p)}
    return {node: given[node] for node in (*draft.failing, *given) if node in given}
