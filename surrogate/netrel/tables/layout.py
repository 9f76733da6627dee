"""Finding the table among a file's first rows: past the title and the comments, to the header."""

import re
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from netrel.tables.cells import is_missing, is_number

SAMPLE_ROWS = 100
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|[A-Z/0]+!)")

HeaderTest = Callable[[Sequence[str]], bool]


class Row(NamedTuple):
    """Trimmed cells, and the line on which they start."""

    line: int
    cells: list[str]


class Layout(NamedTuple):
    header: Row | None
    first_line: int
    # The table lies in cells[left : left + width].
    left: int
    width: int


def filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not blank."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return end


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row is a remark. A name such as #1 with values beside it is data."""
    first = cells[0] if cells else ""
    if not first.startswith("#") or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    # A spreadsheet shows a number that is too wide for its column as ####.
    return filled(cells) == 1 or (first.startswith(("# ", "##")) and first.strip("#") != "")


def find_layout(sample: Sequence[Row], is_header: HeaderTest | None = None) -> Layout:
    """Lay out a table from its first rows, none of them empty. `is_header` knows a header on sight."""
    rows = [row for row in sample if not is_comment(row.cells)] or list(sample)
    header = next((row for row in rows if is_header(row.cells)), None) if is_header else None
    first = header or _first_row(rows)
    if header is None and not _only_numbers(first.cells):
        header = first
    body = [row for row in rows if row.line >= first.line]
    if above := _commented_header(sample, first, is_header):
        header = above
    left = min(next(k for k, cell in enumerate(row.cells) if cell) for row in body)
    if header is None:
        return Layout(None, first.line, left, statistics.mode(extent(row.cells) for row in body) - left)
    left = min(left, next(k for k, cell in enumerate(header.cells) if cell))
    return Layout(header, header.line + 1, left, extent(header.cells) - left)


def _only_numbers(cells: Sequence[str]) -> bool:
    """Whether a row is numbers. One slip among fractions, such as #DIV/0!, does not make it a header."""
    numbers = [cell for cell in cells if is_number(cell)]
    words = sum(not is_missing(cell) for cell in cells) - len(numbers)
    if words == 1 and len(numbers) > 1:
        return not all(map(str.isdigit, numbers))
    return bool(numbers) and not words


def _first_row(rows: Sequence[Row]) -> Row:
    """The header, or the first row of data where there is none. Titles are narrower than the table."""
    usual = statistics.median_high(filled(row.cells) for row in rows[len(rows) // 2 :])
    above: list[Row] = []
    for row in rows:
        count = filled(row.cells)
        if count > 1 and next(filter(None, row.cells)).endswith(":"):
            continue  # "Exported:", "2024-05-01"
        if any(map(is_number, row.cells)):
            if count >= usual or _only_numbers(row.cells):
                return _widest(above, usual) or row
        elif count >= min(usual, 2) and 2 * count >= usual:
            above.append(row)
    return _widest(above, usual) or rows[0]


def _widest(rows: Sequence[Row], usual: int) -> Row | None:
    return max(rows, key=lambda row: min(filled(row.cells), usual), default=None)


def _commented_header(sample: Sequence[Row], first: Row, is_header: HeaderTest | None) -> Row | None:
    """The header that numpy.savetxt and edge lists write as a comment, straight above the data."""
    position = sample.index(first)
    if not position or not is_comment(sample[position - 1].cells):
        return None
    line, cells = sample[position - 1]
    name = cells[0].lstrip("# ")
    cells = [name, *cells[1:]] if name else cells[1:]
    if filled(cells) < 2 or extent(cells) != extent(first.cells):
        return None
    if is_header:
        named = is_header(cells) and not is_header(first.cells)
    else:
        named = _only_numbers(first.cells) and not any(map(is_number, cells))
    return Row(line, cells) if named else None
