"""Edge lists: the two ends of an arc on each line, and perhaps more values, with spaces between."""

import ast
import re
import warnings
from typing import Any

from netrel.networks import arc_table, headers
from netrel.networks.draft import Draft, Options
from netrel.networks.ids import tidy_ids
from netrel.tables.cells import find_mark, is_number, trim
from netrel.tables.layout import SAMPLE_ROWS, Row
from netrel.tables.source import Source
from netrel_engine.errors import NetrelError

_WORD = re.compile(r'"([^"]*)"|(#\s.*|#$)|(\{(?:\}|[\'"].*))|(\S+)')
_DELIMITED = re.compile(r"[;|]|(?<![0-9]),|,(?![0-9])|^\S*,|\S \S.*\t|\t.*\S \S")
_OTHER_FORMATS = ("%%matrixmarket", "*vertices", "digraph ", "strict ", "graph {", "?sndlib")


def read(source: Source, options: Options) -> Draft:
    options.refuse(("sheet",), f"{source.path} is not a workbook")
    text = source.read_text()
    if text.lstrip()[:20].lower().startswith(_OTHER_FORMATS):
        raise NetrelError(
            f"{source.path} is in a format that netrel does not read. Save it as CSV or GraphML."
        )
    lines = [(number, trim(line)) for number, line in enumerate(text.split("\n"), 1)]
    data = [(number, line) for number, line in lines if line and not line.startswith(("#", "%", "//"))]
    first = [re.split(r"\{|\s#", line)[0].strip() for _, line in data[:SAMPLE_ROWS]]
    if 2 * sum(_DELIMITED.search(line[:200]) is not None for line in first) > len(first):
        return arc_table.read(source, options)
    if any(headers.find_ends(line.split("\t")) for line in first if "\t" in line):
        return arc_table.read(source, options)
    rows = [Row(number, words) for number, line in data if (words := _words(line))]
    if not rows:
        raise NetrelError(f"{source.path} has no arcs.")
    above = [line for number, line in lines[: rows[0].line - 1] if line][-1:]
    names, rows = _split_header(rows, _words(above[0].lstrip("#%/ ")) if above else [], options)
    return _draft(source, names, rows, options)


def _words(line: str) -> list[str]:
    return [quoted or data or word for quoted, comment, data, word in _WORD.findall(line) if not comment]


def _split_header(
    rows: list[Row], comment: list[str], options: Options
) -> tuple[list[str] | None, list[Row]]:
    for position, row in enumerate(rows[:10]):
        if headers.find_ends(row.cells) and any(
            len(row.cells) == len(r.cells) for r in rows[position + 1 :][:1]
        ):
            return row.cells, rows[position + 1 :]
    first, below = rows[0].cells, [row.cells for row in rows[1:SAMPLE_ROWS]]
    if below and not any(map(is_number, first)):
        over_numbers = any(all(is_number(cell) for cell in column) for column in zip(*below, strict=False))
        recurs = any(cell in first[:2] for cells in below for cell in cells[:2])
        if options.from_column in first or (over_numbers and len(below) > 1 and not recurs):
            return first, rows[1:]
    if headers.find_ends(comment, headers.ENDS + headers.SHORT_ENDS) and len(comment) == len(first):
        return comment, rows
    return None, rows


def _draft(source: Source, header: list[str] | None, rows: list[Row], options: Options) -> Draft:
    draft = Draft(source.path)
    with_dicts = any(row.cells[-1].startswith(("{}", "{'", '{"')) for row in rows)
    width = len(header or rows[0].cells)
    names = arc_table.column_names(header or [""] * width)
    if width < 2:
        raise NetrelError(f"{draft.at(rows[0].line)}: expected the two ends of an arc. Is --format needed?")
    tail, head = arc_table.end_columns(source.path, names, header is not None, options)
    for line, words in rows:
        place = draft.at(line)
        if len(words) != width:
            raise NetrelError(
                f"{place}: this line has {len(words)} values, but the first has {width}. Start titles and "
                "notes with #, and put quotation marks around names with spaces."
            )
        values: dict[str, Any] = {names[k]: word for k, word in enumerate(words) if k not in (tail, head)}
        if with_dicts:
            values = _attributes(words[-1], place)
        draft.add_arc(words[tail], words[head], place, values)
    if not with_dicts:
        draft.columns = names
        draft.mark = find_mark(word for row in rows[:SAMPLE_ROWS] for word in row.cells[2:])
    tidy_ids(draft)
    if header is None:
        arc_table.check_headerless(draft)
    return draft


def _attributes(text: str, place: str) -> dict[str, Any]:
    """The dictionary that networkx.write_edgelist ends a line with. It is parsed, never run."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # NumPy 2 shows its numbers as np.float64(0.9).
            values = ast.literal_eval(re.sub(r"\bnp\.\w+\(", "(", text[:10_000]))
        return {str(name): str(value) for name, value in values.items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise NetrelError(f"{place}: cannot read the attributes {text:.60}.") from None
