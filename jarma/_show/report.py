"""Reports: written once as blocks, shown as text in a terminal and as HTML in a notebook."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

SHOWN_ROWS = 25  # of a long table, in a summary
_WIDTH = 88
# The classes by which MathJax 2 and MathJax 3 know to leave an element alone.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True)
class Table:
    """Rows of text in aligned columns.

    Attributes:
        headers: The column titles. With none, or only blank ones, there is no header line.
        rows: The cells, already formatted. Short rows are padded.
        left: How many leading columns are aligned left; the rest are aligned right.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1

    @classmethod
    def of_numbers(cls, labels: Iterable[str], columns: dict[str, Any], digits: int = 4) -> Self:
        """A row for each label, with the numbers that the named columns have there."""
        lines = zip(labels, *columns.values(), strict=False)
        rows = [[label, *(number(x, digits) for x in rest)] for label, *rest in lines]
        return cls(["", *columns], rows)

    def text(self) -> str:
        """The table as lines of monospace text."""
        titled = any(self.headers)
        rows = [self.headers, *self.rows] if titled else list(self.rows)
        widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
        if titled:
            rows.insert(1, ["-" * width for width in widths])
        return "\n".join(self._line(row, widths) for row in rows)

    def html(self) -> str:
        """The table as an HTML element."""
        head = f"<thead>{self._row(self.headers, 'th')}</thead>" if any(self.headers) else ""
        body = "".join(self._row(row, "td") for row in self.rows)
        style = "margin:0.5em 0;font-variant-numeric:tabular-nums"
        return f'<table style="{style}">{head}<tbody>{body}</tbody></table>'

    def _line(self, row: Sequence[str], widths: Sequence[int]) -> str:
        cells = (
            cell.ljust(width) if i < self.left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=False))
        )
        return "  ".join(cells).rstrip()

    def _row(self, row: Sequence[str], tag: str) -> str:
        sides = ("left" if i < self.left else "right" for i in range(len(row)))
        cells = (
            f'<{tag} style="text-align:{side}">{_escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"


@dataclass(frozen=True)
class Code:
    """A monospace block, such as an equation, that is shown verbatim."""

    source: str

    def text(self) -> str:
        return self.source

    def html(self) -> str:
        return f"<pre>{_escape(self.source)}</pre>"


class Report(str):
    """Text that shows as itself at a prompt and as HTML in a notebook. Built by `report`."""

    # Kept in the instance's __dict__, which pickle and copy restore for a str subclass.
    _html: str = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html or f'<div class="{_NO_MATH}">{Code(self).html()}</div>'


class Shown:
    """A result that shows its summary: as text at a prompt, and as HTML in a notebook."""

    def summary(self) -> Report:
        """The result as text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


class ShownArray(Shown):
    """A result that also indexes and converts like its array of `values`."""

    values: np.ndarray

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]


def capitalised(text: str) -> str:
    """The text with its first letter raised, and the others as they are."""
    return text[:1].upper() + text[1:]


def report(title: str, *blocks: Table | Code | str) -> Report:
    """Lay out a title and blocks. A plain string is a paragraph; empty blocks are left out.

    Examples:
        >>> report("Fit", Table(["term", "value"], [["ar1", "0.5"]]))
        Fit
        ===
        <BLANKLINE>
        term  value
        ----  -----
        ar1     0.5
    """
    texts = [f"{title}\n{'=' * min(len(title), _WIDTH)}"] if title else []
    elements = [f"<p><strong>{_escape(title)}</strong></p>"] if title else []
    for block in blocks:
        if isinstance(block, str):
            text = textwrap.fill(block, _WIDTH, break_long_words=False, break_on_hyphens=False)
            element = f"<p>{_escape(block)}</p>"
        else:
            text, element = block.text(), block.html()
        if text:
            texts.append(text)
            elements.append(element)
    result = Report("\n\n".join(texts))
    result._html = f'<div class="{_NO_MATH}">{"".join(elements)}</div>'
    return result


def number(x: float, digits: int = 4) -> str:
    """Format to `digits` significant digits, with an exponent only for extreme magnitudes.

    Digits before the decimal point are never rounded away in plain notation.

    Examples:
        >>> [number(x) for x in (0.5, -12.3456, 123456.7, 1.5e-12, 0.0, float("nan"))]
        ['0.5000', '-12.35', '123457', '1.500e-12', '0', 'n/a']
    """
    x = float(x)
    if math.isnan(x):
        return "n/a"
    if math.isinf(x) or x == 0:
        return f"{x + 0.0:g}"
    scientific = f"{x:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])  # after rounding, so 9.99996 counts as 10
    if -4 <= exponent < max(digits, 7):
        return f"{x:.{max(digits - 1 - exponent, 0)}f}"
    return scientific


def two_places(value: float) -> str:
    """Format a log-likelihood or a criterion, of which only differences matter."""
    return "n/a" if math.isnan(value) else f"{value:.2f}"


def _escape(text: str) -> str:
    # Some notebooks typeset maths whatever the class says, but none matches a delimiter
    # across elements, so each character that can open one gets an element of its own.
    escaped = html.escape(text)
    for character in "$\\":
        escaped = escaped.replace(character, f"<span>{character}</span>")
    return escaped
