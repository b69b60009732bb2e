"""Errors that are the input's fault, and so are shown without a traceback."""


class SrnError(Exception):
    """The input, or what was asked of it, cannot be used. The message names the place and the cause."""


class ModelError(SrnError):
    """A model misbehaves while it runs: a cascade of rules never settles, or transitions loop in zero time."""
