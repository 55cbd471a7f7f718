"""The input layer: from the caller's arrays and frames to float64, and back. NumPy only."""

from .entries import is_many
from .notes import Note, about_the_past, lines_by_kind
from .output import make_frame
from .panel import Panel
from .panel_reader import read_panel
from .partitioned import Batch, PartitionedPanel, read_batch
from .series import Series, read_series
from .timeline import Timeline

__all__ = [
    "Batch",
    "Note",
    "Panel",
    "PartitionedPanel",
    "Series",
    "Timeline",
    "about_the_past",
    "is_many",
    "lines_by_kind",
    "make_frame",
    "read_batch",
    "read_panel",
    "read_series",
]
