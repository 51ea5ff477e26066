"""Why the core turns a tick away. Kernels use the codes, and people see the names."""

ACCEPTED, NON_FINITE, NON_POSITIVE, OUT_OF_RANGE, CROSSED, EMPTY_QUOTE, BAD_BAR = range(7)
FUTURE, LATE, OUTSIDE_HOURS, OUTLIER, DUPLICATE = range(7, 12)

NAMES = (
    "accepted",
    "non_finite",
    "non_positive",
    "out_of_range",
    "crossed",
    "empty_quote",
    "bad_bar",
    "future",
    "late",
    "outside_hours",
    "outlier",
    "duplicate",
)
