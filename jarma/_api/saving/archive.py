"""A ZIP archive of one JSON document and NumPy arrays, read without trusting its sizes."""

import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from jarma._files import replacing

_DOCUMENT = "meta.json"
# jarma does not compress, but another tool may have packed the file again. Floats hardly shrink,
# so a real file stays far below this ratio, while deflate can reach 1,000 on a run of zeros.
_MOST_INFLATION, _ALWAYS_ALLOWED = 100, 2**24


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

    def names(self) -> list[str]:
        return [name.removesuffix(".npy") for name in self._zip.namelist() if name != _DOCUMENT]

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


class Folder(Mapping[str, np.ndarray]):
    """The arrays of an archive whose names begin with a prefix. Each is read once, on first use."""

    def __init__(self, archive: Archive, prefix: str) -> None:
        self._archive, self._prefix, self._read = archive, prefix, dict[str, np.ndarray]()

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._read:
            self._read[name] = self._archive.array(self._prefix + name)
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        names = self._archive.names()
        return (name.removeprefix(self._prefix) for name in names if name.startswith(self._prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)
