"""The parameters of a model as one vector, in the order that `np.hstack(params)` gives."""

import numpy as np

from jarma import Params


def sizes(spec):
    """How many AR, MA, seasonal AR and seasonal MA coefficients the model has."""
    return spec.order[0], spec.order[2], spec.seasonal[0], spec.seasonal[2]


def vector_names(spec):
    counted = zip(("ar", "ma", "sar", "sma"), sizes(spec), strict=True)
    terms = [f"{prefix}{j + 1}" for prefix, count in counted for j in range(count)]
    return [*terms, "mean", *spec.exog, "sigma2"]


def is_free(spec):
    return np.isin(vector_names(spec), spec.names)


def as_params(spec, vector):
    *polynomials, rest = np.split(vector, np.cumsum(sizes(spec)))
    return Params(*polynomials, rest[0], rest[1:-1], rest[-1])
