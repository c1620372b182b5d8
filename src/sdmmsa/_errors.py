"""The library's own error."""


class InputError(ValueError):
    """Input that cannot be analysed. The message says what is wrong and how to mend it."""
