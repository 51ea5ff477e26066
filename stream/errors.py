"""The error that users can put right."""


class InputError(Exception):
    """Bad input or settings. The message is one line: what is wrong, where, and what to do. The exit status is 2."""
