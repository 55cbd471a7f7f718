"""Moments, conditional least squares and maximum likelihood, with a standard error in every cell.

    python examples/textbook_tables.py hare.csv oil.price.csv

Fits an AR(2) to the square root of the first series and an IMA(1,1) to the log of the second.
Each file is a CSV with a header line; the column `y` is read, or else the last one.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import jarma

METHODS = ("mom", "css", "ml")


def read_series(path: Path) -> np.ndarray:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = [row for row in csv.reader(file) if row]
    if len(rows) < 2:
        raise ValueError(f"{path} needs a header line and then one value a line")
    column = rows[0].index("y") if "y" in rows[0] else -1
    try:
        return np.array([float(row[column]) for row in rows[1:]])
    except (ValueError, IndexError):
        raise ValueError(f"{path} needs a number on every line after the header") from None


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("ar_file", type=Path, help="the series for the AR(2), none below 0")
    parser.add_argument("ima_file", type=Path, help="the series for the IMA(1,1), all above 0")
    args = parser.parse_args(argv)
    try:
        counts, prices = read_series(args.ar_file), read_series(args.ima_file)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if (counts < 0).any() or (prices <= 0).any():
        parser.error("the square root needs values of 0 or more, and the log values above 0")

    print(f"AR(2) for the square root of {args.ar_file.stem}\n")
    print(jarma.compare(np.sqrt(counts), (2, 0, 0), methods=METHODS))
    print(f"\nIMA(1,1) for the log of {args.ima_file.stem}, with the textbook's minus sign on θ\n")
    print(jarma.compare(np.log(prices), (0, 1, 1), methods=METHODS, mean=False, ma_sign="minus"))


if __name__ == "__main__":
    main()
