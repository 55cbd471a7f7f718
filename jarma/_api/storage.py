"""The file that a fit is saved in, which docs/format.md describes.

It is a ZIP archive of one JSON document and NumPy arrays, read without trusting its sizes.
"""

import json
import math
import os
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from jarma._data import pack_panel, require_consistent, unpack_panel
from jarma._engine.settings import Estimates, Settings
from jarma._files import replacing
from jarma.core._spec import Spec, Status, Stop, layout
from jarma.terms._collection import Terms

from .options import read_settings
from .state import ORDER_COLUMNS, Row, State

_DOCUMENT = "meta.json"
# jarma does not compress, but another tool may have packed the file again. Floats hardly shrink,
# so a real file stays far below this ratio, while deflate can reach 1,000 on a run of zeros.
_MOST_INFLATION, _ALWAYS_ALLOWED = 100, 2**24
FORMAT, VERSION = "jarma", 3
# The keys of the options, and the arrays of the estimates and of the data. Renaming a field must
# not change these.
_OPTIONS = ("method", "boxcox", "cov_type", "starts", "max_steps", "drop_useless")
_ARRAYS = (
    "vector", "status", "stop", "steps", "starts", "gradient_norm", "loglik", "nobs", "boxcox",
    "boxcox_stderr", "peaks", "dropped", "boxcox_constant",
)  # fmt: skip
_DATA = ("ticks", "timelines", "values", "starts", "lengths", "axis", "exog", "exog_starts")


def write_archive(
    path: str | os.PathLike[str], meta: Mapping[str, object], arrays: Mapping[str, np.ndarray]
) -> None:
    document = json.dumps(meta, indent=1)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, document)
        for name, rows in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, rows, allow_pickle=False)


class Archive:
    """An open file. A member is read only when it is asked for, which checks its checksum."""

    def __init__(self, file: BinaryIO) -> None:
        self._size = os.fstat(file.fileno()).st_size
        self._zip, self._inflated = zipfile.ZipFile(file), 0

    def _entry(self, name: str) -> zipfile.ZipInfo:
        """The member's entry, once the size that it declares is known to be believable."""
        entry = self._zip.getinfo(name)
        self._inflated += entry.file_size
        limits = {
            zipfile.ZIP_STORED: self._size,
            zipfile.ZIP_DEFLATED: _ALWAYS_ALLOWED + _MOST_INFLATION * self._size,
        }
        if entry.compress_type not in limits:
            raise ValueError(f"{name} is compressed by a method other than deflate")
        if entry.file_size > limits[entry.compress_type] or self._inflated > max(limits.values()):
            raise ValueError(
                f"{name} declares {entry.file_size:,} bytes in a file of {self._size:,}"
            )
        return entry

    def document(self) -> dict[str, Any]:
        entry = self._entry(_DOCUMENT)
        with self._zip.open(entry) as member:
            return json.loads(member.read(entry.file_size))

    def array(self, name: str) -> np.ndarray:
        entry = self._entry(f"{name}.npy")
        with self._zip.open(entry) as member:
            if npy.read_magic(member) != (1, 0):
                raise ValueError(f"the array {name!r} has an unknown kind of header")
            shape, _, dtype = npy.read_array_header_1_0(member)
            filled = math.prod(shape) * dtype.itemsize == entry.file_size - member.tell()
            # An axis of 0 would let the others be of any length, at no cost in bytes.
            bounded = math.prod(filter(None, shape)) <= self._inflated + self._size
            if dtype.kind not in "biuf" or not filled or not bounded:
                raise ValueError(f"the array {name!r} does not hold the {shape} that it declares")
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)

    def folder(self, prefix: str, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        """Those of these arrays that the archive has under a prefix."""
        present = [name.removesuffix(".npy") for name in self._zip.namelist()]
        return {name: self.array(prefix + name) for name in names if prefix + name in present}


def _under(folder: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{folder}/{name}": rows for name, rows in arrays.items()}


def _packed(state: State) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    spec, arrays = state.spec, _under("estimates", dict(zip(_ARRAYS, state.estimates, strict=True)))
    model = {"order": spec.order, "seasonal": spec.seasonal, "mean": spec.mean, "exog": spec.exog}
    meta: dict[str, Any] = {
        "model": model | {"fixed": dict(spec.fixed)},
        "options": {name: getattr(state.settings, name) for name in _OPTIONS},
        **state.terms.saved(),
    }
    if state.estimates.boxcox_constant.all():
        del arrays["estimates/boxcox_constant"]
    meta["data"], data = pack_panel(state.panel.gathered())
    if isinstance(state, Row):
        meta |= {"kind": "fit", "used": int(state.used[0]), "source": None}
        if state.source is not None:
            meta["source"], of_source = _packed(state.source)
            arrays |= _under("source", of_source)
    else:
        meta |= {"kind": "fits", "faults": state.faults, "selected": state.orders is not None}
        meta["searched"], arrays["used"] = state.searched, state.used
        arrays |= {} if state.orders is None else {"orders": state.orders}
        # After a revision the saved values no longer give the standard errors.
        if state.revised:
            meta["stderr"], arrays["stderr"] = True, state.stderr
    return meta, arrays | _under("data", data)


def write(path: str | os.PathLike[str], state: State) -> None:
    meta, arrays = _packed(state)
    # What format 2 can hold is written in it, so that earlier releases open it too.
    version = VERSION if {*meta, *arrays} & {"terms", "stderr", "estimates/boxcox_constant"} else 2
    write_archive(path, {"format": FORMAT, "version": version} | meta, arrays)


def _estimates(settings: Settings, saved: dict[str, np.ndarray], version: int) -> Estimates:
    """The saved estimates, if their shapes and types are those of the model."""
    count, fields = len(saved["status"]), []
    saved.setdefault("boxcox_constant", np.ones(count))
    if version == 1:
        saved["dropped"] = np.zeros((count, len(settings.spec.exog)), bool)
    for name, blank in zip(_ARRAYS, Estimates.blank(settings, 0), strict=True):
        rows, shape = saved[name], (count, *blank.shape[1:])
        if name == "peaks":  # of which there may be any number
            shape = (count, rows.shape[1], shape[2])
        if rows.shape != shape or rows.dtype.kind != blank.dtype.kind:
            raise ValueError(f"the array {name!r} does not fit the model")
        fields.append(rows)
    estimates = Estimates(*fields)
    if not (np.isin(estimates.status, list(Status)) & np.isin(estimates.stop, list(Stop))).all():
        raise ValueError("a status is unknown")
    return estimates


def _unpacked(meta: dict[str, Any], archive: Archive, version: int, folder: str = "") -> State:
    single = meta["kind"] != "fits"
    model, options = meta["model"], {"drop_useless": not single} | meta["options"]
    spec = Spec(*(model[key] for key in ("order", "seasonal", "mean", "exog", "fixed")))
    terms = Terms.restored(meta)
    settings = read_settings(spec, terms, **{name: options[name] for name in _OPTIONS})
    estimates = _estimates(settings, archive.folder(f"{folder}estimates/", _ARRAYS), version)
    require_consistent(terms.after(meta["data"]["exog_names"]) == spec.exog)
    panel = unpack_panel(meta["data"], archive.folder(f"{folder}data/", _DATA), single)
    count, used = len(estimates.vector), panel.lengths
    if single or version > 1:
        used = np.array([meta["used"]]) if single else archive.array("used")
    require_consistent(count == len(panel) and used.shape == (count,) and used.dtype.kind == "i")
    require_consistent(bool(((used >= 0) & (used <= panel.lengths)).all()))
    require_consistent(terms.outliers is None or len(terms.outliers.finds) == count)
    if single:
        saved = meta.get("source")
        source = saved and _unpacked(saved, archive, version, f"{folder}source/")
        if source is not None and not isinstance(source, Row):
            raise ValueError("the source of its estimates is a batch")
        return Row(settings, estimates, panel, terms, panel.faults, used, source=source)
    orders = archive.array("orders") if meta["selected"] else None
    if orders is not None:
        if version == 1:
            orders = np.column_stack([orders, np.full(count, spec.seasonal[3])])
        require_consistent(orders.shape == (count, len(ORDER_COLUMNS)))
        require_consistent(bool((orders[:, [0, 2, 3, 5]] <= layout(spec).sizes).all()))
    faults = {range(count)[int(i)]: str(text) for i, text in meta["faults"].items()}
    searched = bool(meta.get("searched", meta["selected"]))
    known = {"stderr": archive.array("stderr")} if meta.get("stderr") else {}
    require_consistent(all(rows.shape == estimates.vector.shape for rows in known.values()))
    state = State(settings, estimates, panel, terms, faults, used, orders, searched)
    return replace(state, revised=bool(known)).with_cached(**known)


def read(path: str | os.PathLike[str]) -> State:
    """The state that a file holds, or a `ValueError` that says why it cannot be read."""
    with open(os.fspath(path), "rb") as file:
        try:
            archive = Archive(file)
            meta = archive.document()
            if meta["format"] != FORMAT or meta["version"] < 1:
                raise ValueError("it is in another format")
            if meta["version"] <= VERSION:
                return _unpacked(meta, archive, meta["version"])
        except MemoryError:
            raise
        except Exception as error:  # zipfile, json and NumPy each have several kinds for damage
            raise ValueError(
                f"{os.fspath(path)} is damaged, or was not saved by jarma ({error}). "
                "Restore it from a backup, or fit and save again."
            ) from error
    raise ValueError(
        f"The file has format version {meta['version']}, which is newer than the version {VERSION} "
        "that this jarma reads. Upgrade jarma."
    )
