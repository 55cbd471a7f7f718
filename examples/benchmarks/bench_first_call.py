"""The time from starting Python to a printed ARMA(1,1) summary."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from likelihood import simulate
from reporting import duration, header, race, row, say, scaled, timed, verdict

LOAD = "import sys\nimport numpy as np\ny = np.load(sys.argv[1])\n"
STATSMODELS = """
from statsmodels.tsa.arima.model import ARIMA
print(ARIMA(y, order=(1, 0, 1)).fit().summary())
"""
COLD = """
import jarma
print(jarma.fit(y, (1, 0, 1)).summary())
"""
CACHED = """
import jarma
jarma.enable_disk_cache(sys.argv[2])
print(jarma.fit(y, (1, 0, 1)).summary())
"""


def launch(script: str, *arguments: Path) -> None:
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-Xutf8", "-c", LOAD + script, *map(str, arguments)]
    subprocess.run(command, check=True, env=environment, stdout=subprocess.DEVNULL)


def run(scale: float) -> None:
    repeats = scaled(3, scale, least=1)
    say(
        "A new process imports the library, fits ARMA(1,1) to 100 points with defaults and prints "
        f"the summary. The best of {repeats}, taking turns."
    )
    with tempfile.TemporaryDirectory() as directory:
        data, cache = Path(directory, "y.npy"), Path(directory, "cache")
        np.save(data, simulate([0.6], [0.3], 1, 100)[0])
        calls = [partial(launch, script, data, cache) for script in (STATSMODELS, COLD, CACHED)]
        filling = timed(calls[-1])
        peer, cold, cached = race(*calls, repeats=repeats)
    header("Script", "Time", "Against statsmodels", "At most", "Met")
    for name, timing, limit in (
        ("statsmodels", peer, None),
        ("jarma, cold", cold, 3),
        ("jarma, filling the disk cache", filling, None),
        ("jarma, with the disk cache", cached, 1.5),
    ):
        ratio = timing.seconds / peer.seconds
        target = (f"{limit}×", verdict(ratio <= limit)) if limit else ("-", "-")
        row(name, duration(timing.seconds), f"{ratio:.2f}×", *target)
