"""Write a file whole or not at all."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A draft that takes the file's place once it is complete and on the disk."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    mode = target.stat().st_mode if target.exists() else None
    if mode is not None and not stat.S_ISREG(mode):
        error = IsADirectoryError if stat.S_ISDIR(mode) else FileExistsError
        raise error(f"{target} exists and is not a regular file. Save under another name.")
    # The draft is never more readable than the file that it replaces.
    permissions = 0o666 if mode is None else stat.S_IMODE(mode)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=permissions)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            draft.chmod(permissions)  # the umask may have taken some away
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
