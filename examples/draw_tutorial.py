"""Redraw the pictures of docs/tutorial.md by running its code: python examples/draw_tutorial.py.

Each picture is the figure that the block of code before it leaves open.
"""

import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
PIECES = re.compile(r"^```python\n(.*?)^```|^!\[[^\]]*\]\((.*?)\)", re.DOTALL | re.MULTILINE)


def save_figure(path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    plt.savefig(path, dpi=100, bbox_inches="tight")
    plt.close("all")
    # A palette makes the file about a third of the size.
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


def main() -> None:
    plt.switch_backend("Agg")
    namespace: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, picture in PIECES.findall((DOCS / "tutorial.md").read_text(encoding="utf-8")):
            if code:
                exec(code, namespace)
            else:
                save_figure(DOCS / picture)


if __name__ == "__main__":
    main()
