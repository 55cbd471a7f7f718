"""Terms: parts of a model's mean that know their own values at any time, past or future."""

from ._term import Term

__all__ = ["Term"]
