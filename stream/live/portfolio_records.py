"""The records of the portfolios' topic. Its one partition fixes the order of bars, prices and changes of holdings.

So whoever reads it again, after a kill or a rebalance, gives each change the same place among the bars.
"""

from dataclasses import dataclass

from estimators.arrays import Records
from estimators.stored import stored
from operators.events import MOVE
from operators.market.intervals import Interval
from operators.portfolio.members import REPORT
from stream.checkpoints import codec

Entry = tuple[str, str, int]
"""The portfolio, symbol and ts of a row in the settings or the file."""


@stored("portfolios.progress")
@dataclass
class Progress:
    """From a partition of the ticks. With these, it has sent every bar that ends by `until` and every price before."""

    partition: int
    partitions: int
    until: int
    bars: list[tuple[list[str], Interval, Records]]
    moves: list[tuple[list[str], Records]]
    latency: int = 0
    """The age that its events usually have."""
    stall: str | None = None
    """Why none of its symbols' forecasts is current."""
    doubted: tuple[str, ...] = ()
    """Those of its symbols that are held, and whose forecasts are not current."""


@stored("portfolios.relayed")
@dataclass
class Relayed:
    """Rows from one partition of the topic of positions, each after its record's offset and time."""

    partition: int
    rows: list[tuple[int, int, tuple[str, str, float, int]]]


@stored("portfolios.amendment")
@dataclass
class Amendment:
    """How the settings and the file now differ from what was last said of them. None removes a row."""

    token: str
    entries: dict[Entry, float | None]
    more: bool
    """It takes effect together with the next that has this token."""


@stored("portfolios.begin")
@dataclass
class Begin:
    """Time may start: the first holdings are in, and the partitions of the ticks have made themselves known."""


Content = Progress | Relayed | Amendment | Begin


def write(content: Content) -> bytes:
    return codec.encode(content)


def read(value: bytes | None) -> Content | None:
    """None for anything that we did not write."""
    try:
        content = codec.decode(value or b"")
        return content if isinstance(content, Content) and (type(content) is not Progress or _fits(content)) else None
    except (ValueError, TypeError, AttributeError):
        return None


def _fits(progress: Progress) -> bool:
    """The kernels take these arrays on trust."""
    return all(bars.dtype == REPORT and bars.shape == (len(symbols),) for symbols, _, bars in progress.bars) and all(
        moves.dtype == MOVE and 0 <= moves["symbol"].min() <= moves["symbol"].max() < len(symbols)
        for symbols, moves in progress.moves
    )
