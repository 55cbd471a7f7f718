"""The forecasts of R's forecast package on M3, which take long enough to be worth keeping.

If the environment variable JARMA_PEER_FORECASTS names a folder, a run saves them there and later
runs read them back. A saved file is used as it is, for whichever series it holds.
"""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from reporting import SkippedError, output_of

# For the slow methods, every how-manieth monthly series is forecast.
MONTHLY_STRIDES = {"auto.arima": 8, "ets": 8, "theta": 1}
COLUMNS = ("mean", "lower_80", "lower_95", "upper_80", "upper_95")


def _run_r(method: str, collection: list[Any]) -> str:
    if not shutil.which("Rscript"):
        raise SkippedError("needs R with the forecast package, or saved forecasts.")
    lines = [f"{s.sn} {s.period} {s.h} {' '.join(map(str, s.x.tolist()))}\n" for s in collection]
    script = Path(__file__).with_name("forecast_peer.R")
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "series.txt")
        path.write_text("".join(lines))
        return output_of("Rscript", str(script), method, str(path))


def peer_forecasts(method: str, collection: list[Any], keep: bool) -> dict[str, np.ndarray]:
    """The `COLUMNS` as (series, step) arrays, with NaN for the series that were not forecast.

    Only a run on the whole collection should `keep` what it computes.
    """
    kind, folder = collection[0].type, os.environ.get("JARMA_PEER_FORECASTS")
    saved = Path(folder, f"{method}-{kind}.txt") if folder else None
    if saved and saved.exists():
        text = saved.read_text()
    else:
        text = _run_r(method, collection[:: MONTHLY_STRIDES[method] if kind == "monthly" else 1])
        if saved and keep:
            saved.parent.mkdir(parents=True, exist_ok=True)
            saved.write_text(text)
    by_name = {name: numbers for name, *numbers in map(str.split, text.splitlines())}
    absent = ["nan"] * (len(COLUMNS) * collection[0].h)
    table = np.array([by_name.get(series.sn, absent) for series in collection], float)
    return dict(zip(COLUMNS, np.split(table, len(COLUMNS), axis=1), strict=True))
