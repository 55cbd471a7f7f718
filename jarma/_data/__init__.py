"""The input layer: from the caller's arrays and frames to float64, and back. NumPy only."""

from .entries import is_many
from .notes import Note, about_the_past, lines_by_kind
from .output import make_frame
from .panel import Panel, Series
from .panel_reader import read_panel
from .partitioned import Batch, PartitionedPanel, read_batch, read_data, read_series
from .ragged import spans
from .regressors import column_names
from .state import require_consistent
from .tables import ID_COL, TARGET_COL, TIME_COL, columns_of
from .timeline import Timeline

__all__ = [
    "ID_COL",
    "TARGET_COL",
    "TIME_COL",
    "Batch",
    "Note",
    "Panel",
    "PartitionedPanel",
    "Series",
    "Timeline",
    "about_the_past",
    "column_names",
    "columns_of",
    "is_many",
    "lines_by_kind",
    "make_frame",
    "read_batch",
    "read_data",
    "read_panel",
    "read_series",
    "require_consistent",
    "spans",
]
