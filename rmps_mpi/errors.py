"""The exceptions that users are meant to see."""


class InputError(ValueError):
    """A job, an argument or a file that can't be used. The message names the cause."""


class RunError(RuntimeError):
    """A run failed for a reason outside its input. What it had saved is intact."""


class UnreachableError(Exception):
    """One point of a sweep can't be computed. The others go on."""
