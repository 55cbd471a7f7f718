"""States as a document and arrays, in the format that docs/format.md describes."""

from __future__ import annotations

import os
from typing import Any, BinaryIO

import numpy as np

from jarma._data import Panel, Series
from jarma._data.state import require_consistent
from jarma._engine.settings import Estimates, Settings
from jarma.core import Spec, Status
from jarma.core._spec import layout
from jarma.core._status import Stop

from .archive import Archive, Folder, write_archive
from .batch_state import ORDER_COLUMNS, BatchState
from .fourier import read_fourier
from .options import read_settings
from .state import FitState

FORMAT, VERSION = "jarma", 2
_OPTIONS = ("method", "boxcox", "cov_type", "starts", "max_steps", "drop_useless")
# What version 1 files mean by the keys that they lack.
_ADDED_IN_2 = {"fourier": {"harmonics": [], "offset": 0}, "source": None}


class NewerVersionError(ValueError):
    pass


def _under(folder: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{folder}/{name}": rows for name, rows in arrays.items()}


def _packed(state: FitState | BatchState) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    spec, arrays = state.spec, _under("estimates", state.estimates._asdict())
    model = {"order": spec.order, "seasonal": spec.seasonal, "mean": spec.mean, "exog": spec.exog}
    meta: dict[str, Any] = {
        "model": model | {"fixed": dict(spec.fixed)},
        "options": {name: getattr(state.settings, name) for name in _OPTIONS},
        "fourier": {"harmonics": state.waves.harmonics, "offset": state.waves.offset},
    }
    if isinstance(state, FitState):
        meta |= {"kind": "fit", "used": state.used, "source": None}
        if state.source is not None:
            meta["source"], of_source = _packed(state.source)
            arrays |= _under("source", of_source)
        meta["data"], data = state.series.to_state()
    else:
        meta |= {"kind": "fits", "faults": state.faults, "selected": state.orders is not None}
        meta["searched"], arrays["used"] = state.searched, state.sample_lengths
        arrays |= {} if state.orders is None else {"orders": state.orders}
        meta["data"], data = state.panel.to_state()
    return meta, arrays | _under("data", data)


def write(path: str | os.PathLike[str], state: FitState | BatchState) -> None:
    meta, arrays = _packed(state)
    write_archive(path, {"format": FORMAT, "version": VERSION} | meta, arrays)


def _estimates(settings: Settings, saved: Folder, version: int) -> Estimates:
    """The saved estimates, if their shapes and types are those of the model."""
    count, fields = len(saved["status"]), []
    for name, blank in Estimates.blank(settings, 0)._asdict().items():
        shape = (count, *blank.shape[1:])
        rows = np.zeros(shape, bool) if (name, version) == ("dropped", 1) else saved[name]
        if name == "peaks":  # of which there may be any number
            shape = (count, rows.shape[1], shape[2])
        if rows.shape != shape or rows.dtype.kind != blank.dtype.kind:
            raise ValueError(f"the array {name!r} does not fit the model")
        fields.append(rows)
    estimates = Estimates(*fields)
    if not (np.isin(estimates.status, list(Status)) & np.isin(estimates.stop, list(Stop))).all():
        raise ValueError("a status is unknown")
    return estimates


def _unpacked(
    meta: dict[str, Any], archive: Archive, version: int, folder: str = ""
) -> FitState | BatchState:
    meta, batch = _ADDED_IN_2 | meta, meta["kind"] == "fits"
    model, options = meta["model"], {"drop_useless": batch} | meta["options"]
    spec = Spec(**model | {"exog": list(model["exog"])})
    settings = read_settings(spec, optimizer=None, **options)
    estimates = _estimates(settings, Folder(archive, f"{folder}estimates/"), version)
    waves = read_fourier(dict(meta["fourier"]["harmonics"])).moved(int(meta["fourier"]["offset"]))
    count, data = len(estimates.vector), Folder(archive, f"{folder}data/")
    require_consistent((*meta["data"]["exog_names"], *waves.names) == spec.exog)
    if not batch:
        series, source = Series.from_state(meta["data"], data), None
        require_consistent(count == 1 and meta["used"] in range(len(series.values) + 1))
        if meta["source"] is not None:
            source = _unpacked(meta["source"], archive, version, f"{folder}source/")
        if isinstance(source, BatchState):
            raise ValueError("the source of its estimates is a batch")
        return FitState(settings, estimates, series, int(meta["used"]), source, waves=waves)
    panel, orders = Panel.from_state(meta["data"], data), None
    used = panel.lengths if version == 1 else archive.array("used")
    require_consistent(count == len(panel) and used.shape == (count,) and used.dtype.kind == "i")
    require_consistent(bool(((used >= 0) & (used <= panel.lengths)).all()))
    if meta["selected"]:
        orders = archive.array("orders")
        if version == 1:
            orders = np.column_stack([orders, np.full(count, spec.seasonal[3])])
        require_consistent(orders.shape == (count, len(ORDER_COLUMNS)))
        require_consistent(bool((orders[:, [0, 2, 3, 5]] <= layout(spec).sizes).all()))
    faults = {range(count)[int(i)]: str(text) for i, text in meta["faults"].items()}
    searched = bool(meta.get("searched", meta["selected"]))
    return BatchState(
        settings, estimates, panel, faults, orders, used=used, searched=searched, waves=waves
    )


def read(file: BinaryIO) -> FitState | BatchState:
    """The state that a file holds. Damage may raise any error."""
    archive = Archive(file)
    meta = archive.document()
    if meta["format"] != FORMAT or meta["version"] < 1:
        raise ValueError("it is in another format")
    if meta["version"] > VERSION:
        raise NewerVersionError(
            f"The file has format version {meta['version']}, which is newer than the version "
            f"{VERSION} that this jarma reads. Upgrade jarma."
        )
    return _unpacked(meta, archive, meta["version"])
