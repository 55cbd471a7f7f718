"""The package's warning, and a way to issue it that points at the caller's own line."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class FitWarning(UserWarning):
    """A result came back, but there is something to know before relying on it.

    Silence it with `warnings.simplefilter("ignore", jarma.FitWarning)`.
    """


def warn(message: str) -> None:
    """Issue a `FitWarning`, attributed to the first stack frame outside jarma."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, FitWarning, stacklevel=level)
