"""How an exchange can fail us."""

from stream.base.errors import InputError, ServiceError
from stream.inputs.batch import Refusal

UNREADABLE = (Refusal, LookupError, TypeError, ValueError, AttributeError, OverflowError)
"""What reading a message of an unexpected shape raises."""


class UnknownSymbol(InputError):
    """The exchange lists no such symbol."""


class Rejected(ServiceError):
    """Trying again at once cannot help: a refused subscription, a blocked region or a bad certificate."""


class Unavailable(Exception):
    """A failure that may pass."""


class Unreachable(Unavailable):
    """Nothing answers at the address."""


class Busy(Unavailable):
    """The exchange has asked us to slow down, perhaps for so many seconds."""

    def __init__(self, text: str, wait: float | None = None) -> None:
        super().__init__(text)
        self.wait = wait


def quoted(text: object) -> str:
    """An exchange's own words, fit for one line of a log."""
    return repr(str(text)[:200])
