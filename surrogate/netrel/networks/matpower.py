"""MATPOWER case files, parsed as data and never run. Buses are nodes, and branches in service are arcs."""

import re
from collections.abc import Iterator

from netrel.networks.draft import Draft, Options, warn
from netrel.tables.layout import Row
from netrel.tables.source import Source
from netrel_engine.errors import NetrelError

# Columns of the case format, from 0.
_BUS_NUMBER, _BUS_TYPE = 0, 1
_FROM_BUS, _TO_BUS, _BRANCH_STATUS = 0, 1, 10
_ISOLATED = 4

_STRING = r"""'((?:[^'\n]|'')*)'|"([^"\n]*)\""""
_CODE = re.compile(rf"(?:{_STRING}|[^%#])*+")
# An assignment to whole rows, or to a column that decides the topology.
_CHANGE = re.compile(
    r"^[ \t]*(?:\w+\.)?(?:bus|branch)[ \t]*\([^=\n]{0,200},[ \t]*"
    r"(?::|1|2|11|BR_STATUS|[FT]_BUS|BUS_I|BUS_TYPE)[ \t]*\)[ \t]*=(?!=)",
    re.MULTILINE,
)


def read(source: Source, options: Options) -> Draft:
    draft = Draft(source.path)
    code = "\n".join(_without_comments(source.read_text()))
    buses = _matrix(draft, code, "bus", _BUS_TYPE + 1)
    labels = _bus_names(code)
    isolated = set()
    for position, row in enumerate(buses):
        bus = _whole(draft, row, _BUS_NUMBER)
        draft.add_node(
            bus, draft.at(row.line), {"label": labels[position]} if len(labels) == len(buses) else {}
        )
        if _whole(draft, row, _BUS_TYPE) == _ISOLATED:
            isolated.add(bus)
    for row in _matrix(draft, code, "branch", _BRANCH_STATUS + 1):
        ends = _whole(draft, row, _FROM_BUS), _whole(draft, row, _TO_BUS)
        if _whole(draft, row, _BRANCH_STATUS) and isolated.isdisjoint(ends):
            draft.add_arc(*ends, draft.at(row.line))
    draft.require_declared_ends()
    if change := _CHANGE.search(code):
        warn(f"{draft.at(_line(code, change.start()))}: this statement changes the network, and was not run.")
    if lines := re.search(r"\.dcline\s*=\s*\[\s*\d", code):
        warn(f"{draft.at(_line(code, lines.start()))}: DC lines were left out: only branches are arcs.")
    return draft


def _line(code: str, offset: int) -> int:
    return code.count("\n", 0, offset) + 1


def _without_comments(text: str) -> Iterator[str]:
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        code = None if depth else _CODE.match(line)
        yield code[0] if code else ""
        depth -= bool(depth) and line.strip() == "%}"


def _matrix(draft: Draft, code: str, name: str, least: int) -> list[Row]:
    # Version 1 of the format has plain variables where version 2 has the fields of a struct.
    starts = list(
        re.finditer(rf"(?:^|;)[ \t]*(?:\w+\.)?{name}[ \t]*=\s*(?:\.\.\.\s*)?\[", code, re.MULTILINE)
    )
    if not starts:
        raise NetrelError(f"{draft.path} has no matrix 'mpc.{name} = [...]'. Is it a MATPOWER case?")
    first = _line(code, starts[-1].end())
    body, closed, _ = code[starts[-1].end() :].partition("]")
    if not closed or "[" in body:
        raise NetrelError(f"{draft.at(first)}: the matrix mpc.{name} is never closed with ']'.")
    rows: list[Row] = []
    carried = ""
    for number, line in enumerate((body + "\n").split("\n"), first):
        text, continues, _ = line.partition("...")
        carried += " " + text
        if not continues:
            parts = (part.replace(",", " ").split() for part in carried.split(";"))
            rows += [Row(number, words) for words in parts if words]
            carried = ""
    for row in rows:
        if len(row.cells) < least or len(row.cells) != len(rows[0].cells):
            raise NetrelError(
                f"{draft.at(row.line)}: this row of mpc.{name} has {len(row.cells)} values, "
                f"not {max(least, len(rows[0].cells))}."
            )
    return rows


def _whole(draft: Draft, row: Row, column: int) -> int:
    try:
        if (value := float(row.cells[column])).is_integer():
            return int(value)
    except ValueError:
        pass
    raise NetrelError(
        f"{draft.at(row.line)}, column {column + 1}: expected a whole number, not {row.cells[column]!r:.60}."
    )


def _bus_names(code: str) -> list[str]:
    names = re.search(r"\.bus_name\s*=\s*\{([^}]*)", code)
    return (
        [single.replace("''", "'") or double for single, double in re.findall(_STRING, names[1])]
        if names
        else []
    )
