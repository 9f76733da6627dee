"""EPANET input files. Junctions, reservoirs and tanks are nodes; pipes, pumps and valves are arcs."""

import re

from netrel.networks.draft import Draft, Item, Options
from netrel.tables.source import Source
from netrel_engine.errors import NetrelError

_NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")
_LINKS = ("PIPES", "PUMPS", "VALVES")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read(source: Source, options: Options) -> Draft:
    draft = Draft(source.path)
    section = ""
    links: set[str] = set()
    coordinates = {}
    for number, line in enumerate(source.read_text().split("\n"), 1):
        content = line.partition(";")[0].strip()
        words = [quoted or word for quoted, word in _WORD.findall(content)]
        if not words:
            continue
        place = draft.at(number)
        if content.startswith("["):
            section = content[1:].partition("]")[0].strip().upper()
            if section == "END":
                break
            if section == "CONDUITS":
                raise NetrelError(
                    f"{place}: [CONDUITS] belongs to SWMM, and netrel reads EPANET's .inp files."
                )
        elif section in _NODES:
            draft.add_node(words[0], place)
        elif section in _LINKS:
            if len(words) < 3:
                raise NetrelError(
                    f"{place}: a link in [{section}] needs an id, a start node and an end node."
                )
            if words[0] in links:
                raise NetrelError(f"{place}: the link {words[0]!r} is declared twice.")
            links.add(words[0])
            # The status is the last value, whether or not the minor loss comes before it.
            check_valve = section == "PIPES" and "CV" in map(str.upper, words[6:8])
            draft.add_arc(words[1], words[2], place, {"id": words[0]}, check_valve)
        elif section == "COORDINATES" and len(words) >= 3:
            coordinates[words[0]] = Item(place, {"x": words[1], "y": words[2]})
    if not draft.arcs:
        raise NetrelError(
            f"{source.path} has no links in [PIPES], [PUMPS] or [VALVES]. Is it an EPANET file?"
        )
    draft.require_declared_ends()
    draft.nodes |= {node: item for node, item in coordinates.items() if node in draft.nodes}
    return draft
