"""The file format: a ZIP archive of one JSON document and NumPy arrays. See docs/format.md."""

from __future__ import annotations

import json
import os
import zipfile
from typing import Any, NamedTuple

import numpy as np

from jarma._engine.settings import Estimates, Settings
from jarma._files import replacing
from jarma.core import Spec, Status
from jarma.core._status import Stop

from .options import read_settings

FORMAT, VERSION = "jarma", 1
_DOCUMENT = "meta.json"


class State(NamedTuple):
    settings: Settings
    estimates: Estimates
    data: dict[str, Any]
    arrays: dict[str, np.ndarray]


class NewerVersionError(ValueError):
    pass


def _describe(settings: Settings) -> dict[str, Any]:
    spec = settings.spec
    model = {"order": spec.order, "seasonal": spec.seasonal, "mean": spec.mean, "exog": spec.exog}
    options = ("method", "boxcox", "cov_type", "starts", "max_steps")
    return {
        "model": model | {"fixed": dict(spec.fixed)},
        "options": {name: getattr(settings, name) for name in options},
    }


def write(
    path: str | os.PathLike[str],
    kind: str,
    state: State,
    extras: dict[str, Any],
    orders: np.ndarray | None = None,
) -> None:
    head = {"format": FORMAT, "version": VERSION, "kind": kind}
    document = json.dumps(
        head | _describe(state.settings) | extras | {"data": state.data}, indent=1
    )
    arrays = {f"estimates/{name}": rows for name, rows in state.estimates._asdict().items()}
    arrays |= {f"data/{name}": rows for name, rows in state.arrays.items()}
    arrays |= {} if orders is None else {"orders": orders}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, document)
        for name, rows in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, rows, allow_pickle=False)


def _checked(settings: Settings, estimates: Estimates) -> Estimates:
    blank = Estimates.blank(settings, len(estimates.vector))
    blank = blank._replace(peaks=np.zeros((*estimates.peaks.shape[:2], blank.peaks.shape[2])))
    for name, own, wanted in zip(Estimates._fields, estimates, blank, strict=True):
        if own.shape != wanted.shape or own.dtype.kind != wanted.dtype.kind:
            raise ValueError(f"the array {name!r} does not fit the model")
    if not (np.isin(estimates.status, list(Status)) & np.isin(estimates.stop, list(Stop))).all():
        raise ValueError("a status is unknown")
    return estimates


def read(file: Any) -> tuple[dict[str, Any], State, np.ndarray | None]:
    """The document, the state and the orders. Damage may raise any error."""
    with zipfile.ZipFile(file) as archive:
        meta = json.loads(archive.read(_DOCUMENT))
        if meta["format"] != FORMAT or meta["version"] < 1:
            raise ValueError("it is in another format")
        if meta["version"] > VERSION:
            raise NewerVersionError(
                f"The file has format version {meta['version']}, which is newer than the version "
                f"{VERSION} that this jarma reads. Upgrade jarma."
            )
        if damaged := archive.testzip():
            raise ValueError(f"the checksum of {damaged} is wrong")
        arrays = {}
        for name in set(archive.namelist()) - {_DOCUMENT}:
            with archive.open(name) as member:
                rows = np.lib.format.read_array(member, allow_pickle=False)
                arrays[name.removesuffix(".npy")] = rows
    settings = read_settings(Spec(**meta["model"]), optimizer=None, **meta["options"])
    count = len(arrays["estimates/vector"])
    arrays.setdefault("estimates/dropped", np.zeros((count, len(settings.spec.exog)), bool))
    estimates = Estimates(*(arrays[f"estimates/{name}"] for name in Estimates._fields))
    data = {name[5:]: rows for name, rows in arrays.items() if name.startswith("data/")}
    state = State(settings, _checked(settings, estimates), meta["data"], data)
    return meta, state, arrays["orders"] if meta.get("selected") else None
