"""Check an installation without extras: batches run, and a missing extra names its install line."""

import sysconfig
from collections.abc import Callable
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import jarma
from jarma.datasets import nile


def expect_install_line(extra: str, call: Callable[[], object]) -> None:
    try:
        call()
    except ImportError as error:
        assert "pip install" in str(error) and f"[{extra}]" in str(error), error
    else:
        raise AssertionError(f"This call should need the {extra} extra.")


def main() -> None:
    packages = Path(sysconfig.get_path("purelib")).resolve()
    assert Path(jarma.__file__).resolve().is_relative_to(packages), jarma.__file__
    assert files("jarma").joinpath("py.typed").is_file()
    for module in ("matplotlib", "pandas", "polars", "pyarrow", "dask"):
        assert find_spec(module) is None, f"{module} came with the plain installation"

    y = nile()
    fits = jarma.fit_many([y, y[:80]], (1, 0, 0))
    assert fits.converged.all()
    assert fits.forecast(3).mean.shape == (2, 3)
    expect_install_line("plot", fits[0].plot)
    expect_install_line("pandas", fits[0].to_frame)
    print("The installation works without extras.")


if __name__ == "__main__":
    main()
