"""JAX's disk cache of compiled programs."""

from __future__ import annotations

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache


def enable_disk_cache(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later processes skip most of the first call's cost.

    This sets JAX's cache for the whole process. JAX runs what it finds there, so use a folder that
    only you can write to. It can be deleted at any time.

    Args:
        path: The folder; by default, `jarma` in the user's cache folder.
    """
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(home, "jarma") if path is None else Path(path).expanduser()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder.resolve()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()
