"""A labelled dataset in memory."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netrel.datasets.regimes import Regime
from netrel.files import PathLike
from netrel_engine.arrays import Floats
from netrel_engine.network import Network

if TYPE_CHECKING:
    import pandas as pd

LABEL_COLUMNS = ("reliability", "unreliability", "std_error")
METHOD_COLUMN = "method"


class Shard(NamedTuple):
    """Some rows of a dataset: the probabilities and `LABEL_COLUMNS` side by side, and each row's method."""

    values: Floats
    methods: NDArray[np.str_]


class Digest:
    """A digest of a dataset's content that does not depend on how it is cut into shards."""

    def __init__(self, columns: Iterable[str]) -> None:
        self._values = hashlib.sha256("\0".join(columns).encode())
        self._methods = hashlib.sha256()

    def add(self, shard: Shard) -> None:
        # NaN has many bit patterns, and zero has two.
        self._values.update(np.ascontiguousarray(np.nan_to_num(shard.values, nan=-1.0) + 0.0, "<f8").data)
        self._methods.update("".join(f"{method}\0" for method in shard.methods.tolist()).encode())

    def text(self) -> str:
        return hashlib.sha256(self._values.digest() + self._methods.digest()).hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Rows of working probabilities and their reliabilities. See `generate` and `load_dataset`.

    Attributes
    ----------
    X : array of shape (rows, columns)
    reliability, unreliability, std_error : arrays of shape (rows,)
        The standard error is 0 for an exact label, and NaN where a table made elsewhere gives none.
    method : array of shape (rows,)
        The method that labelled each row.
    columns : the names of the columns of `X`
    regime : its name, low and high
    network : Network, or None for a table made elsewhere
    settings : the arguments of `generate` that made it, or nothing
    """

    X: Floats
    reliability: Floats
    unreliability: Floats
    std_error: Floats
    method: NDArray[np.str_]
    columns: tuple[str, ...]
    regime: Regime
    network: Network | None
    settings: dict[str, Any]
    _table_columns: tuple[str, ...] = ()  # what a table made elsewhere calls the network's columns

    def __len__(self) -> int:
        return len(self.X)

    def __repr__(self) -> str:
        name = f"{self.network.name!r}, " if self.network else ""
        return f"Dataset({name}{self.regime.name}, {len(self):,} rows, {len(self.columns)} columns)"

    @cached_property
    def digest(self) -> str:
        """A SHA-256 digest of the names, values and methods."""
        digest = Digest(self.columns)
        for shard in shards_of(self):
            digest.add(shard)
        return digest.text()

    def to_frame(self) -> pd.DataFrame:
        """One column per probability, then `reliability`, `unreliability`, `std_error` and `method`."""
        import pandas as pd

        labels = {name: getattr(self, name) for name in (*LABEL_COLUMNS, METHOD_COLUMN)}
        return pd.concat([pd.DataFrame(self.X, columns=list(self.columns)), pd.DataFrame(labels)], axis=1)

    def save(self, path: PathLike) -> None:
        """Write Parquet, or CSV with its description in `path` + `.json`."""
        from netrel.datasets.storage import describe, write_dataset

        description = describe(self.network, self.regime, self.settings)
        write_dataset(path, self.columns, description, shards_of(self))


def shards_of(data: Dataset) -> Iterable[Shard]:
    step = max(1, (1 << 21) // data.X.shape[1])
    for first in range(0, len(data), step):
        part = slice(first, first + step)
        labels = [getattr(data, name)[part] for name in LABEL_COLUMNS]
        yield Shard(np.column_stack([data.X[part], *labels]), data.method[part])


def from_shards(
    shards: list[Shard],
    columns: tuple[str, ...],
    regime: Regime,
    network: Network | None,
    settings: dict[str, Any],
) -> Dataset:
    n = len(columns)
    rows = np.ascontiguousarray(np.concatenate([shard.values[:, :n] for shard in shards]))
    r, q, error = (np.concatenate([shard.values[:, n + k] for shard in shards]) for k in range(3))
    return Dataset(
        rows, r, q, error, np.concatenate([s.methods for s in shards]), columns, regime, network, settings
    )
