"""The metrics of an exchange's feed, which `tailwatch feed` and `tailwatch run --feed` share."""

from collections.abc import Iterator

from stream.feeds.status import FeedStatus
from stream.outputs.metrics.exposition import Family, counter, gauge


def families(status: FeedStatus) -> Iterator[Family]:
    """Each has the label `exchange`."""
    name = status.exchange
    for family, suffix, text, value in (
        (gauge, "connected", "1 while a subscription is open.", status.connected),
        (gauge, "silence_seconds", "Time since the feed was last known to be whole.", status.silence()),
        (counter, "reconnections", "Connections tried after the first.", status.reconnections),
        (counter, "trades_repeated", "Trades that came again, and were left out.", status.repeats),
        (counter, "trades_filled", "Trades fetched over REST to fill a gap.", status.filled),
        (counter, "trades_lost", "Trades that their ids show to be missing for good.", status.lost),
    ):
        yield family(f"exchange_{suffix}", text, "exchange", [(name, value)])
    ticks = [(name, *key, count) for key, count in status.ticks.items()]
    yield counter("exchange_ticks", "Ticks passed on.", "exchange symbol kind", ticks)
    gaps = [(name, outcome, status.gaps[outcome]) for outcome in ("filled", "unfilled")]
    yield counter("exchange_gaps", "Gaps in a symbol's trades.", "exchange outcome", gaps)
    refused = [(name, reason, status.refused[reason]) for reason in ("malformed", "too_large")]
    yield counter("exchange_frames_refused", "Frames that could not be read.", "exchange reason", refused)
