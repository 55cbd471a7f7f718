"""Run jarma's benchmarks and print Markdown tables.

    pip install ".[bench]"
    python examples/benchmarks/run.py [names...]

With no name, every part runs, each in a process of its own. Timings need a quiet machine. Your
own disk cache is neither read nor written: the parts that time a new process give it a folder.
"""

import argparse
import importlib
import os
import subprocess
import sys
import time
import warnings

from reporting import SkippedError, describe_machine, say

PARTS = (
    *("speed", "sitting", "maximum", "forecast", "real", "backtest"),
    *("selection", "outliers", "growth", "cliffs", "coverage", "stderr"),
)


def run_part(name: str, scale: float) -> None:
    warnings.simplefilter("ignore")
    say(f"## {name}")
    start = time.perf_counter()
    try:
        importlib.import_module(f"bench_{name}").run(scale)
    except SkippedError as reason:
        say(f"Skipped: {reason}")
    except ModuleNotFoundError as error:
        raise SystemExit(f'{error}. Install the peers with: pip install ".[bench]"') from error
    else:
        say(f"This part took {time.perf_counter() - start:.0f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the full sizes")
    parser.add_argument(
        "--quick", dest="scale", action="store_const", const=0.01, help="same as --scale 0.01"
    )
    parser.add_argument("--in-process", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in PARTS]:
        parser.error(f"no part is called {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if not 0 < args.scale <= 1:
        parser.error("--scale must be above 0 and at most 1")
    os.environ["JARMA_DISK_CACHE"] = "0"
    if args.in_process:
        run_part(args.names[0], args.scale)
        return

    describe_machine()
    if args.scale < 1:
        say(f"**Sizes are scaled by {args.scale:g}: the targets do not apply to these figures.**")
    command = [sys.executable, __file__, "--in-process", f"--scale={args.scale}"]
    failed = [name for name in args.names or PARTS if subprocess.run([*command, name]).returncode]
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
