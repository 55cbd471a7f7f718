"""The former home of these names."""

from .programs import lanes_for, precise, target_devices  # noqa: F401
