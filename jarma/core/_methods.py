"""The table of estimators, and what each accepts."""

from __future__ import annotations

from typing import NamedTuple


class Method(NamedTuple):
    """One row of the table.

    Attributes:
        title: Its name in a sentence.
        minimises: Whether it minimises an objective. If not, it is a formula: it has no scores or
            profile, and takes no seasonal coefficients, regressors or fixed terms.
        exact: Whether the objective is the exact likelihood, determinant included.
        conditional: Whether it conditions on the first p + sP values. Its AR part may then be
            explosive, and its log-likelihood is the conditional one.
        gaps: Whether it takes a series with gaps.
    """

    title: str
    minimises: bool
    exact: bool
    conditional: bool
    gaps: bool


METHODS = {
    "mom": Method("the method of moments", False, False, False, False),
    "css": Method("conditional least squares", True, False, True, False),
    "uls": Method("unconditional least squares", True, False, False, True),
    "ml": Method("exact maximum likelihood", True, True, False, True),
}


def cannot_take(method: str, what: str) -> str:
    return f'method="{method}" cannot take {what}. Use method="ml", which can.'
