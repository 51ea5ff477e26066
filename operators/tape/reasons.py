"""Why the core turns a tick away. Kernels use the codes, and people see the names."""

MEANINGS = {
    "accepted": "it went into the bars and samples",
    "non_finite": "a price or size is missing, NaN or infinite",
    "non_positive": "a price or size is zero or negative",
    "out_of_range": "a price or size is beyond 1e15, or under 1e-15",
    "crossed": "the bid is above the ask",
    "empty_quote": "the quote has neither side",
    "bad_bar": "the open or close is outside the low and high",
    "future": "it is stamped ahead of the clock, or far ahead of the ticks on both sides of it",
    "late": "its bar or sample had been published",
    "outside_hours": "the market was closed",
    "outlier": "the price is far from its neighbours, and the next one did not bear it out",
    "duplicate": "an OHLC bar with a later time has been seen",
    "wrong_partition": "the symbol belongs to another partition",
    "other_contract": "it is of another contract than the one that the symbol follows",
}
NAMES = tuple(MEANINGS)

ACCEPTED, NON_FINITE, NON_POSITIVE, OUT_OF_RANGE, CROSSED, EMPTY_QUOTE, BAD_BAR = range(7)
FUTURE, LATE, OUTSIDE_HOURS, OUTLIER, DUPLICATE, WRONG_PARTITION, OTHER_CONTRACT = range(7, len(NAMES))
