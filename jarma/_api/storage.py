"""The file format: a ZIP archive of one JSON document and NumPy arrays. See docs/format.md."""

from __future__ import annotations

import json
import os
import zipfile
from typing import Any, BinaryIO

import numpy as np

from jarma._data import Panel, Series
from jarma._data.state import require_consistent
from jarma._engine.settings import Estimates, Settings
from jarma._files import replacing
from jarma.core import Spec, Status
from jarma.core._status import Stop

from .batch_state import ORDER_COLUMNS, BatchState
from .options import read_settings
from .state import FitState

FORMAT, VERSION = "jarma", 1
_DOCUMENT = "meta.json"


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


def write(path: str | os.PathLike[str], state: FitState | BatchState) -> None:
    meta = {"format": FORMAT, "version": VERSION} | _describe(state.settings)
    arrays = {f"estimates/{name}": rows for name, rows in state.estimates._asdict().items()}
    if isinstance(state, FitState):
        data, data_arrays = state.series.to_state()
        meta |= {"kind": "fit", "used": state.used}
    else:
        data, data_arrays = state.panel.to_state()
        meta |= {"kind": "fits", "faults": state.faults, "selected": state.orders is not None}
        arrays |= {} if state.orders is None else {"orders": state.orders[:, :-1]}
    arrays |= {f"data/{name}": rows for name, rows in data_arrays.items()}
    document = json.dumps(meta | {"data": data}, indent=1)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, document)
        for name, rows in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, rows, allow_pickle=False)


def _checked(settings: Settings, estimates: Estimates) -> Estimates:
    blank = Estimates.blank(settings, len(estimates.vector))
    blank = blank._replace(peaks=np.zeros((*estimates.peaks.shape[:2], blank.peaks.shape[2])))
    for name, saved, wanted in zip(Estimates._fields, estimates, blank, strict=True):
        if saved.shape != wanted.shape or saved.dtype.kind != wanted.dtype.kind:
            raise ValueError(f"the array {name!r} does not fit the model")
    if not (np.isin(estimates.status, list(Status)) & np.isin(estimates.stop, list(Stop))).all():
        raise ValueError("a status is unknown")
    return estimates


def read(file: BinaryIO) -> FitState | BatchState:
    """The state that a file holds. Damage may raise any error."""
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
    estimates = _checked(settings, estimates)
    if meta["kind"] == "fit":
        series = Series.from_state(meta["data"], data)
        require_consistent(count == 1 and 0 <= meta["used"] <= len(series.values))
        require_consistent(series.exog_names == settings.spec.exog)
        return FitState(settings, estimates, series, meta["used"])
    panel, orders = Panel.from_state(meta["data"], data), None
    require_consistent(count == len(panel) and panel.exog_names == settings.spec.exog)
    if meta["selected"]:
        orders = np.column_stack([arrays["orders"], np.full(count, settings.spec.seasonal[3])])
        require_consistent(orders.shape == (count, len(ORDER_COLUMNS)))
    faults = {range(count)[int(i)]: str(text) for i, text in meta["faults"].items()}
    return BatchState(settings, estimates, panel, faults, orders)
