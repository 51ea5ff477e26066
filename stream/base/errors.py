"""The errors that users can put right."""


class InputError(Exception):
    """Bad input or settings. The message is one line: what is wrong, where, and what to do. The exit status is 2."""


class ServiceError(Exception):
    """Something that Tailwatch depends on has failed. The message is one line, as above. The exit status is 1."""
