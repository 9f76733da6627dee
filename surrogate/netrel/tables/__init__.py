"""Tables as people save them: the one place that decodes and parses CSV, TSV, xlsx and Parquet."""

from netrel.tables.cells import escape, unescape
from netrel.tables.opening import open_table
from netrel.tables.table import Chunk, Table
from netrel.tables.writing import CsvWriter, write_csv

__all__ = ["Chunk", "CsvWriter", "Table", "escape", "open_table", "unescape", "write_csv"]
