"""From the caller's arrays and frames to panels of float64, and back. NumPy only."""

# ruff: noqa: F401
from jarma._time.parsing import read_time, whole_span
from jarma._time.timeline import Note, Timeline, about_the_past, lines_by_kind

from .categories import levels_of
from .frames import column_names, columns_of
from .output import make_frame, with_keys
from .panel import Panel, Series
from .partitioned import Batch, PartitionedPanel
from .reader import read_data, read_series
from .saving import decode_key, encode_key, pack_panel, require_consistent, unpack_panel
from .values import spans
