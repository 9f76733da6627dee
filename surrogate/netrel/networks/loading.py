"""`load_network`: a name or a file, and the options that every command takes."""

import numbers
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from netrel.files import PathLike
from netrel.networks.assembly import assemble
from netrel.networks.builtin import NAMES, builtin_network
from netrel.networks.draft import Column, Options, warn
from netrel.networks.formats import read_draft
from netrel.networks.terminals import choose_terminals
from netrel_engine.errors import NetrelError, check_flag, suggestion
from netrel_engine.network import Network, Node


def load_network(
    network: PathLike | Network,
    source: Node | Iterable[Node] | None = None,
    sink: Node | Iterable[Node] | None = None,
    p: Any = None,
    *,
    terminals: Iterable[Node] | None = None,
    all_terminal: bool = False,
    directed: bool | None = None,
    node_p: Mapping[Any, float] | float | None = None,
    format: str | None = None,
    from_column: Column | None = None,
    to_column: Column | None = None,
    p_column: Column | None = None,
    q_column: Column | None = None,
    cost_column: Column | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Network:
    """Load a built-in network or a network file, or change the settings of a `Network`.

    Parameters
    ----------
    network : a built-in name, a path or a Network
    source, sink : a node or a list of nodes
        Every sink must be reached from any one source. Given alone, either replaces that end of the
        terminals that the network has. A file with no terminals loads with none.
    p : a number, or one per arc
        Working probabilities, in place of the file's.
    terminals : nodes
        All must be connected; in a directed network the first must reach the rest.
    all_terminal : bool
        Every node is a terminal. With `source`, every other node must be reached.
    directed : bool
        True makes every arc one-way and False makes every arc two-way. By default the file decides.
    node_p : a mapping from nodes, or a number for all of them
        Working probabilities of the nodes that can fail, in place of the file's.
    format : str
        Where the suffix does not tell: csv, tsv, xlsx, edgelist, relnet, graphml, gml, json, epanet or
        matpower.
    from_column, to_column, p_column, q_column, cost_column : a name, or a number from 1
        The columns with the arcs' ends, working or failure probabilities, and costs.
    encoding, decimal, sheet
        As in `netrel.tables.open_table`.

    Examples
    --------
    >>> load_network("grid:3x3", sink=5, p=0.9).terminals
    (1, 5)
    """
    options = Options(
        format, from_column, to_column, p_column, q_column, cost_column, encoding, decimal, sheet
    )
    if p_column is not None and q_column is not None:
        raise NetrelError("Give --p-column or --q-column, not both.")
    loaded = builtin_network(network) if isinstance(network, str) else network
    may_be_doubled = False
    if isinstance(loaded, Network):
        options.refuse(tuple(field.name for field in fields(Options)), f"{loaded.name!r} is not a file")
    else:
        draft = read_draft(_existing(network), options)
        loaded = assemble(draft, options, arc_p=p is None, node_p=node_p is None, direction=directed is None)
        may_be_doubled = not draft.saved_by_netrel or loaded.directed
    if directed is not None:
        loaded = replace(loaded, one_way=np.full(loaded.n_arcs, check_flag("directed", directed)))
    if may_be_doubled and _listed_both_ways(loaded):
        warn(
            f"{network} lists every arc in both directions, and each was read as two parallel arcs that fail "
            "separately. List each link once, or give --directed."
        )
    if isinstance(node_p, numbers.Real):
        node_p = dict.fromkeys(loaded.nodes, float(node_p))
    if p is not None or node_p is not None:
        loaded = loaded.with_values(p=p, node_p=node_p)  # type: ignore[arg-type]
    return choose_terminals(loaded, source, sink, terminals, check_flag("all_terminal", all_terminal))


def _existing(network: object) -> Path:
    if not isinstance(network, str | os.PathLike):
        raise NetrelError(
            f"Expected a file, the name of a built-in network or a Network, not {type(network).__name__}. "
            "See Network.from_edges and Network.from_networkx."
        )
    path = Path(network)
    if os.path.lexists(path):
        return path
    try:
        nearby = [entry.name for entry in path.parent.iterdir()]
    except (OSError, ValueError):
        nearby = []
    hint = suggestion(path.name, [*nearby[:10_000], *NAMES])
    built_in = "" if path.suffix else f" The built-in networks are {', '.join(NAMES)}."
    raise NetrelError(f"There is no file or built-in network {str(network)!r}.{hint}{built_in}")


def _listed_both_ways(network: Network) -> bool:
    if network.directed:
        return False
    ends = zip(network.tails.tolist(), network.heads.tolist(), strict=True)
    arcs = Counter((tail, head) for tail, head in ends if tail != head)
    return bool(arcs) and all(arcs[head, tail] == count for (tail, head), count in arcs.items())
