"""A surrogate on disk: `model.json`, and its weights as NumPy arrays. Loading runs no code."""

import hashlib
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from netrel.datasets.regimes import Regime
from netrel.files import PathLike, atomic
from netrel.models.regression import Regression
from netrel.models.structured import Structured
from netrel.models.surrogate import Calibration, Function, Surrogate
from netrel.networks.record import network_from_record, network_record
from netrel.stored import damage_in, read_bytes, read_record, write_record
from netrel_engine import limits
from netrel_engine.errors import NetrelError

DESCRIPTION = "model.json"


def _weights_name(digest: str) -> str:
    return f"weights-{digest[:12]}.npz"


def save_model(model: Surrogate, path: PathLike) -> None:
    """The weights are named after their digest, so that replacing `model.json` is the one atomic step."""
    folder = Path(path)
    kind, arrays = model._function.stored()
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays, **model._calibration._asdict())
    digest = hashlib.sha256(buffer.getbuffer()).hexdigest()
    with atomic(folder / _weights_name(digest)) as scratch:
        scratch.write_bytes(buffer.getbuffer())
    fields = {
        "model": model.name,
        "kind": kind,
        "target": model.target,
        "regime": model.regime._asdict(),
        "params": model.params,
        "notes": model.notes,
        "metrics": model.metrics,
        **model._provenance,
        "weights_sha256": digest,
        "columns": model.columns,
        "network": model.network and network_record(model.network),
    }
    write_record("model", fields, folder / DESCRIPTION)
    for file in folder.iterdir():
        if re.fullmatch(r"weights-[0-9a-f]{12}\.npz", file.name) and file.name != _weights_name(digest):
            file.unlink()


def _read_arrays(file: Path, digest: str) -> dict[str, Any]:
    content = read_bytes(file)
    if hashlib.sha256(content).hexdigest() != digest:
        raise NetrelError(f"{file} is truncated or altered: it does not match the checksum in {DESCRIPTION}.")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.CELLS_IN_MEMORY.check(sum(item.file_size for item in archive.infolist()) // 8, str(file))
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        arrays = {name: stored[name] for name in stored.files}
    return {
        name: np.ascontiguousarray(array) if array.ndim else array.item() for name, array in arrays.items()
    }


def load_model(path: PathLike) -> Surrogate:
    """Load a surrogate from its folder, or the winner from the folder of a comparison."""
    folder = Path(path).parent if Path(path).name == DESCRIPTION else Path(path)
    if not (folder / DESCRIPTION).exists() and (folder / "model" / DESCRIPTION).exists():
        folder /= "model"
    if not (folder / DESCRIPTION).exists():
        inside = sorted(str(found.parent) for found in folder.glob(f"*/model/{DESCRIPTION}"))
        hint = f"Choose one of {', '.join(inside)}." if inside else f"It has no {DESCRIPTION}."
        raise NetrelError(f"{path} is not a saved model. {hint if folder.exists() else 'It does not exist.'}")
    record = read_record("model", folder / DESCRIPTION)
    with damage_in(folder):
        digest, columns = record["weights_sha256"], tuple(record["columns"])
        arrays = _read_arrays(folder / _weights_name(digest), digest)
        function: Function
        if record["kind"] == "structured":
            function = Structured.restored(arrays, len(columns))
        else:
            function = Regression.restored(record["kind"], arrays, record["target"], len(columns))
        return Surrogate(
            record["model"],
            columns,
            Regime(**record["regime"]),
            record["network"] and network_from_record(record["network"]),
            record["params"],
            tuple(record["notes"]),
            function,
            Calibration(arrays["scores"], arrays["floor"]),
            record["metrics"],
            {key: record[key] for key in ("dataset", "libraries")},
        )
