"""Timing, Markdown output and the description of the machine."""

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

PACKAGES = ("jarma", "jax", "optax", "numpy", "rustima", "statsforecast", "statsmodels")


class SkippedError(Exception):
    """A part cannot run here; the message says why."""


class Timing(NamedTuple):
    seconds: float
    result: Any


def timed(call: Callable[[], Any]) -> Timing:
    start = time.perf_counter()
    result = call()
    return Timing(time.perf_counter() - start, result)


def race(*calls: Callable[[], Any], repeats: int = 3) -> list[Timing]:
    """The best time of each call. The calls take turns, so that all meet the same noise."""
    rounds = [[timed(call) for call in calls] for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def scaled(size: int, scale: float, least: int = 8) -> int:
    return max(round(size * scale), min(least, size))


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.2f} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def say(paragraph: str) -> None:
    print(f"\n{paragraph}", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def output_of(*command: str, cache: str | None = None) -> str:
    """What a command prints, with jarma's disk cache in the folder `cache`, or else off.

    Its errors go to this process's standard error.
    """
    variables = {k: v for k, v in os.environ.items() if not k.endswith("_CACHE_DIR")}
    variables |= {"JARMA_DISK_CACHE": "1" if cache else "0", "JARMA_CACHE_DIR": cache or ""}
    options = {"stdout": subprocess.PIPE, "encoding": "utf-8", "env": variables}
    return subprocess.run(command, check=True, **options).stdout


def first_output_of(*command: str) -> str:
    """`output_of` as for a new user, whose disk cache is empty."""
    with tempfile.TemporaryDirectory() as cache:
        return output_of(*command, cache=cache)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def describe_machine() -> None:
    # JAX is asked in another process: this one must not hold an accelerator's memory.
    ask = "import jax; d = jax.local_devices(); print(len(d), '×', d[0].device_kind)"
    devices = output_of(sys.executable, "-Xutf8", "-c", ask).strip()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = [f"Python {platform.python_version()}", *(f"{p} {_version(p)}" for p in PACKAGES)]
    if shutil.which("Rscript"):
        versions.append("R " + output_of("Rscript", "-e", "cat(format(getRversion()))"))
    print("# jarma benchmarks")
    say(f"{_processor()}, {cores} cores, {platform.system()}. JAX devices: {devices}.")
    say(", ".join(versions) + ".")
