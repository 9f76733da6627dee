"""Reading a dataset: one that netrel wrote, or any table of probabilities with a reliability column."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from netrel.datasets.dataset import METHOD_COLUMN, Dataset, Shard, from_shards
from netrel.datasets.regimes import NAMED, Regime, regime_around
from netrel.datasets.storage import read_description, read_shards
from netrel.files import PathLike
from netrel.networks.record import network_from_record
from netrel.stored import damage_in
from netrel.tables import Table, open_table
from netrel.tables.cells import without_percent
from netrel_engine import limits
from netrel_engine.errors import NetrelError, NetrelWarning, suggestion
from netrel_engine.network import Network, require_terminals, same_structure

_RELIABILITY = ("reliability", "R", "system reliability", "network reliability")
_UNRELIABILITY = ("unreliability", "Q")
_STD_ERROR = ("std_error", "standard error", "stderr", "se")
_ROW_NUMBER = re.compile(
    r"|#|id|index|row|no\.?|run|sample|case|unnamed: \d+|__index_level_\d+__", re.IGNORECASE
)


def load_dataset(
    path: PathLike,
    *,
    network: Network | None = None,
    columns: str | Sequence[str] | None = None,
    reliability_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Dataset:
    """Load a dataset from Parquet, CSV, TSV or xlsx.

    One that netrel wrote is checked against its digest. The other arguments are for tables made elsewhere.

    Parameters
    ----------
    network : Network
        The network that the rows belong to. Its columns are found by name, or else taken in order.
    columns : names
        The probability columns. By default, every numeric column but the labels and a row number.
    reliability_column : str
        By default `reliability` or `R`; or else `unreliability` or `Q`.
    encoding, decimal, sheet
        As in `load_network`.
    """
    if not isinstance(path, str | os.PathLike):
        raise NetrelError(f"Expected a path, not {type(path).__name__}. Write a data frame to Parquet first.")
    if network is not None and not isinstance(network, Network):
        require_terminals(network)
    if columns is not None:
        columns = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else list(columns)
    file = Path(path)
    description = read_description(file)
    if description is None or columns or reliability_column or (network and not description["network"]):
        table = open_table(file, encoding=encoding, decimal=decimal, sheet=sheet)
        return _from_table(table, network, columns, reliability_column)
    with damage_in(file):
        names = tuple(description["columns"])
        limits.CELLS_IN_MEMORY.check(description["rows"] * len(names), str(file))
        own = description["network"] and network_from_record(description["network"])
        if own and own.columns != names:
            raise ValueError("its columns are not those of its network")
        if own and network and not same_structure(own, network):
            raise NetrelError(f"{file} was made for the network {own.name!r}, which is not {network.name!r}.")
        shards = list(read_shards(file, description))
        return from_shards(shards, names, Regime(**description["regime"]), own, description["settings"])


def _column(table: Table, name: str) -> int:
    if (place := table.find(name)) is None:
        raise NetrelError(f"{table.path} has no column {name!r}.{suggestion(name, table.header or ())}")
    return place


def _probability_columns(table: Table, labels: set[int | None], network: Network | None) -> list[int]:
    header = table.header or ()
    if network is not None:
        found = [table.find(name) for name in network.columns]
        if None not in found:
            return [place for place in found if place is not None]
    others = [k for k, name in enumerate(header) if k not in labels and not _ROW_NUMBER.fullmatch(name)]
    if text := [header[k] for k in others if not table.is_numeric(k)]:
        warnings.warn(
            f"{table.path}: left out the columns that do not hold numbers: {', '.join(map(repr, text))}.",
            NetrelWarning,
            stacklevel=4,
        )
    return [k for k in others if table.is_numeric(k)]


def _from_table(
    table: Table, network: Network | None, columns: Sequence[str] | None, reliability_column: str | None
) -> Dataset:
    if table.header is None:
        raise NetrelError(f"{table.path} has no header. Name its columns, and call the label 'reliability'.")
    if next(table.rows(), None) is None:
        raise NetrelError(f"{table.path} has no rows.")
    r = _column(table, reliability_column) if reliability_column else table.find(*_RELIABILITY)
    q = None if reliability_column else table.find(*_UNRELIABILITY)
    error, method = table.find(*_STD_ERROR), table.find(METHOD_COLUMN)
    if r is None and q is None:
        raise NetrelError(
            f"{table.path} has no column called 'reliability' or 'unreliability'."
            f"{suggestion('reliability', table.header)} Name the right one with --reliability-column."
        )
    labels = {r, q, error, method, table.find(*_RELIABILITY), table.find(*_UNRELIABILITY)}
    inputs = (
        [_column(table, name) for name in columns]
        if columns
        else _probability_columns(table, labels, network)
    )
    if not inputs:
        raise NetrelError(f"{table.path} has no probability columns.")
    for place in (k for k in inputs if k in (r, q)):
        raise NetrelError(
            f"{table.path}: {table.header[place]!r} is the label, so it cannot be in --columns."
        )
    # Percentages are read as fractions, so the unit leaves the name.
    names = tuple(without_percent(table.header[k]).strip() or table.header[k] for k in inputs)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise NetrelError(f"{table.path} has two columns called {twice!r}. Rename or remove one.")
    if network is not None:
        require_terminals(network)
        if len(inputs) != network.n_columns:
            raise NetrelError(
                f"{table.path} has {len(inputs)} probability columns, and {network.name!r} has "
                f"{network.n_columns}. Choose them with --columns."
            )
        by_name = [table.find(name) for name in network.columns]
        if set(by_name) == set(inputs):
            inputs = [place for place in by_name if place is not None]
        elif any(place not in (None, taken) for place, taken in zip(by_name, inputs, strict=True)):
            missing = network.columns[next(k for k, place in enumerate(by_name) if place not in inputs)]
            raise NetrelError(
                f"{table.path} names some columns of {network.name!r}, in another order, but has no "
                f"{missing!r}.{suggestion(missing, set(names) - set(network.columns))}"
            )
        names = network.columns

    given = [place for place in (r, q) if place is not None]
    numbers, n = [*inputs, *given, *([] if error is None else [error])], len(inputs)
    shards, rows = [], 0
    for values, text, lines in table.chunks(
        numbers, [] if method is None else [method], 8192, inputs + given
    ):
        rows += len(values)
        limits.CELLS_IN_MEMORY.check(rows * n, str(table.path))
        first, last = values[:, n], values[:, n + len(given) - 1]
        pair = (1 - first if r is None else first, 1 - last if q is None else last)
        errors = np.full(len(values), np.nan) if error is None else values[:, -1]
        for bad in np.flatnonzero(np.abs(pair[0] + pair[1] - 1) > 1e-3)[:1]:
            raise NetrelError(
                f"{table.place(lines[bad], q)}: reliability and unreliability do not add up to 1."
            )
        for bad in np.flatnonzero((errors < 0) | (errors > 1))[:1]:
            raise NetrelError(
                f"{table.place(lines[bad], error)}: {errors[bad]} is not a standard error of R."
            )
        methods = np.array(text[0] if text else ["unknown"] * len(values))
        shards.append(Shard(np.column_stack([values[:, :n], *pair, errors]), methods))
    data = from_shards(shards, names, NAMED["full"], network, {})
    if network is None and not columns:
        _warn_of_labels_among_inputs(data, table)
    return replace(data, regime=regime_around(data.X))


def _warn_of_labels_among_inputs(data: Dataset, table: Table) -> None:
    """A second copy of the label, under a name of its own, would make any model look perfect."""
    for name, values in zip(data.columns, data.X.T, strict=True):
        if np.ptp(values) and any(
            np.abs(values - label).max() < 1e-4 * np.ptp(label)
            for label in (data.reliability, data.unreliability)
        ):
            warnings.warn(
                f"{table.path}: the column {name!r} repeats the label, and was taken as a probability. "
                "If it is not one, choose the others with --columns.",
                NetrelWarning,
                stacklevel=4,
            )
