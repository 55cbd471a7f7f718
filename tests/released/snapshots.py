"""Describe any result as JSON, and check that a later description keeps an earlier one.

A description holds only what a user can see: values, dtypes, indexes, public attributes and
signatures. Of classes, it names only those that 2e42b52 exported.
"""

import cmath
import inspect
import json
import math
import warnings
import zlib
from collections.abc import Mapping, Sequence
from enum import Enum

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from surface import parameters

import jarma

EXPORTED = ("Backtest", "Bootstrap", "Fit", "Fits", "Forecast", "Params")
PROTOCOLS = ("__len__", "__getitem__", "__iter__", "__array__", "_repr_html_")
# These tell how the search went, not what it found, so a better search may change them.
OF_THE_SEARCH = ("steps", "starts", "gradient_norm", "stop_reason", "peaks")
TEXT_DTYPES = ("object", "str", "string", "large_string", "string_view")
WHOLE = 16  # Longer arrays are described by their ends and a digest.


def signature(function):
    return {"parameters": [" ".join(own).strip() for own in parameters(function)]}


def _number(value):
    return float(f"{value:.10g}") if math.isfinite(value) else str(float(value))


def _checksum(texts):
    return zlib.crc32("\n".join(map(str, texts)).encode())


def _values(values):
    flat = np.ravel(values)
    if flat.dtype.kind != "f":
        texts = list(map(str, flat.tolist()))
        return texts if len(texts) <= WHOLE else [texts[0], texts[-1], _checksum(texts)]
    if len(flat) <= WHOLE:
        return list(map(_number, flat))
    finite = np.isfinite(flat)
    known, weights = np.where(finite, flat, 0), np.linspace(1, 2, len(flat))
    digest = [np.mean(weights * known), np.mean(np.abs(known) / weights)]
    return [*map(_number, [*flat[:2], *flat[-2:], *digest]), _checksum(np.flatnonzero(~finite))]


def _column(kind, dtype, items, valued):
    dtype = "text" if str(dtype) in TEXT_DTYPES else str(dtype)
    described = {"kind": f"{kind} of {dtype}"}
    if not valued:
        return described
    if dtype.lower().startswith(("float", "double")):
        items = np.array(items, dtype=float)
    else:
        items = np.array([str(None if item != item else item) for item in items], dtype=object)
    return described | {"length": len(items), "values": _values(items)}


def _labelled(value, valued):
    """An index, a column or a frame of pandas, polars or pyarrow; None for anything else."""
    if isinstance(value, pd.Index):
        kind = f"{type(value).__name__} {list(value.names)} {getattr(value, 'freqstr', None)}"
        return _column(kind, value.dtype, list(value), valued)
    if isinstance(value, pd.Series):
        column = _column(f"pandas {value.name!r}", value.dtype, list(value), valued)
        return column | {"index": _labelled(value.index, valued)}
    if isinstance(value, pl.Series):
        return _column(f"polars {value.name!r}", value.dtype, value.to_list(), valued)
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return _column("pyarrow", value.type, value.to_pylist(), valued)
    if isinstance(value, pd.DataFrame):
        columns = {str(n): _column("pandas", c.dtype, list(c), valued) for n, c in value.items()}
        return {"columns": columns, "index": _labelled(value.index, valued)}
    if isinstance(value, pl.DataFrame | pa.Table):
        names = value.column_names if isinstance(value, pa.Table) else value.columns
        return {"columns": {name: _labelled(value[name], valued) for name in names}}
    return None


def describe(value, valued=True):
    """The JSON form of a value. Unless `valued`, it has only types, attributes and columns."""
    if (labelled := _labelled(value, valued)) is not None:
        return labelled
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Enum):
        return value.name if valued else "an enumeration"
    if value is None or isinstance(value, str | int | float):
        if not valued:
            return "str" if isinstance(value, str) else type(value).__name__
        return _number(value) if isinstance(value, float) else value
    if hasattr(value, "dtype") and hasattr(value, "shape"):
        kind = {"kind": f"{'NumPy' if isinstance(value, np.ndarray) else 'JAX'} {value.dtype}"}
        return kind | ({"shape": list(value.shape), "values": _values(value)} if valued else {})
    if isinstance(value, Mapping):
        items = [[repr(key), describe(own, valued)] for key, own in value.items()]
        return {"mapping": items} if valued else "a mapping"
    if isinstance(value, Sequence) and not hasattr(value, "_fields"):
        return [describe(own) for own in value] if valued else "a sequence"
    if type(value).__module__.startswith("jarma"):
        return attributes(value, valued)
    return repr(value) if valued else type(value).__name__


def attributes(result, valued=True, search=False):
    """The data that a result offers. With `search`, the values of how its search went too."""
    described = {f"is a {name}": True for name in EXPORTED if isinstance(result, vars(jarma)[name])}
    if isinstance(result, tuple):
        described["unpacks as"] = list(result._fields)
    for name in dir(result):
        if name[0] != "_" and not inspect.isroutine(own := getattr(result, name)):
            described[name] = describe(own, valued and (search or name not in OF_THE_SEARCH))
    return described


def interface(result):
    """The attributes, the signatures of the methods, and the columns of a result's frame."""
    described = attributes(result, valued=False)
    described |= {name: True for name in PROTOCOLS if hasattr(result, name)}
    for name in dir(result):
        if name[0] != "_" and inspect.ismethod(own := getattr(result, name)):
            described[name] = signature(own)
    if hasattr(result, "to_frame"):
        described["to_frame()"] = describe(result.to_frame(), valued=False)
    return described


def refusal(call):
    """The built-in class and the text of the error that a call raises."""
    try:
        call()
    except Exception as error:
        kind = next(own for own in type(error).__mro__ if own.__module__ == "builtins")
        return f"{kind.__name__}: {error}"
    raise AssertionError("The call was accepted.")


def quietly(function, *arguments):
    """What a function returns, as it would be read back from JSON."""
    with warnings.catch_warnings(action="ignore", category=jarma.FitWarning):
        return json.loads(json.dumps(function(*arguments), allow_nan=False))


def _accepts(released, now):
    """Positional parameters keep their places, all keep their defaults, and new ones have one."""
    positional = [own for own in released if own.split()[1].startswith("POSITIONAL")]
    # A parameter that went by keyword alone may come to have a place too.
    before, after = (
        {own.replace("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY") for own in each}
        for each in (released, now)
    )
    optional = all(len(own.split()) > 2 or " VAR_" in own for own in after - before)
    return now[: len(positional)] == positional and before <= after and optional


def changes(released, now, tolerance, path=""):
    """Yield each way in which `now` breaks with `released`.

    It may add keys, optional parameters, columns after the old ones, and text after a sentence.
    """
    if path.endswith("/parameters") and isinstance(released, list):
        same = _accepts(released, now)
    elif isinstance(released, dict) and isinstance(now, dict):
        same = True
        if path.endswith("/columns") and list(now)[: len(released)] != list(released):
            yield f"{path}: were {list(released)}, are {list(now)}"
        for key, own in released.items():
            if key in now:
                yield from changes(own, now[key], tolerance, f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(released, list) and isinstance(now, list):
        if same := len(released) == len(now):
            for i, pair in enumerate(zip(released, now, strict=True)):
                yield from changes(*pair, tolerance, f"{path}/{i}")
    elif isinstance(released, float) and isinstance(now, float):
        same = math.isclose(released, now, rel_tol=tolerance, abs_tol=tolerance)
    elif isinstance(released, str) and isinstance(now, str) and released.endswith("j)"):
        same = cmath.isclose(complex(released), complex(now), rel_tol=tolerance, abs_tol=tolerance)
    elif isinstance(released, str) and isinstance(now, str) and released.endswith((".", "?")):
        same = now == released or now.startswith(f"{released} ")
    else:
        same = released == now
    if not same:
        yield f"{path}: was {released!r}, is {now!r}"


def assert_holds(released, now, tolerance=2e-5):
    found = list(changes(released, now, tolerance))
    assert not found, "\n".join([f"{len(found)} changes:", *found[:30]])
