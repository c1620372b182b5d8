"""The minimum effective dose of a dose-response study, on JAX."""

from sdmmsa._errors import InputError

__all__ = ["InputError"]
