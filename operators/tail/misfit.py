"""Whether a fit has lost the market. Its forecasts are then `degraded`, and it is refitted early.

There are two signs. Its guard keeps acting, where once is only a wild bar. Or the market has drifted and its VaR has
not followed, which Page's cumulative sums tell from the breaches at the lowest level, since that has the most.
"""

import math

import numpy as np

from estimators.arrays import Floats, Ints, Record, Records
from estimators.jit import kernel
from operators.events import STATUSES

MISFIT = np.dtype(
    [
        ("recent", "i8"),  # a bit for each of the standing fit's last forecasts, set where the guard held it
        ("held", "i8"),  # how many are set
        ("evidence", "f8", 2),  # log-likelihood ratios, that breaches are too many and too few
        ("on_trial", "i8"),  # bars for which the last drift lets that evidence count
        ("guarded", "?"),
        ("adrift", "?"),
    ],
    align=True,
)
REASONS = np.array(
    [
        "the fit no longer suits the market: its guard keeps acting",
        "the fit no longer suits the market: since that changed, VaR is breached far too often",
        "the fit no longer suits the market: since that changed, VaR is breached far too seldom",
    ],
    object,
)

_BARS, _MOST_HELD = 60, 20
"""A guard is lasting once it has held that many of the last `_BARS` forecasts, and until that has halved."""
_WRONG_ODDS, _PROOF, _TRIAL_BARS = (3.0, 0.2), 10.0, 500
"""A fit is adrift once the evidence that a breach's odds are off by either factor is proof, and until it has halved."""
_READY, _DEGRADED = map(STATUSES.index, ("ready", "degraded"))


@kernel
def note(rows: Ints, bars: Records, var: Floats, tails: Records, model: int, level: float, misfits: Records) -> None:
    """Take in each row's OBSERVATION, and the model's forecast of it. `level` is the lowest."""
    many, few = _WRONG_ODDS
    calm = -math.log(level + many * (1.0 - level)), -math.log(level + few * (1.0 - level))
    breached = calm[0] + math.log(many), calm[1] + math.log(few)
    for row in rows:
        own, held = misfits[row], tails[row, model].guarded
        own.held += held - (own.recent >> (_BARS - 1))
        own.recent = (2 * own.recent + held) & (2**_BARS - 1)
        own.guarded = own.held >= _MOST_HELD or _still_guarded(own, held)

        steps = breached if bars[row].loss > var[row, model, 0] else calm
        for j in range(2):
            own.evidence[j] = min(max(own.evidence[j] + steps[j], 0.0), _PROOF)
        strongest = max(own.evidence[0], own.evidence[1])
        own.adrift = (own.on_trial > 0 and strongest >= _PROOF) or (own.adrift and 2.0 * strongest > _PROOF)
        own.on_trial = max(own.on_trial - 1, 0)


def put_on_trial(misfit: Record) -> None:
    """The market has drifted."""
    misfit["on_trial"] = _TRIAL_BARS


def note_new_fit(misfit: Record) -> None:
    """A guard now stays lasting only while it holds every forecast. Being adrift ends only with the evidence."""
    misfit["recent"] = misfit["held"] = 0


@kernel
def degrade(rows: Ints, tails: Records, model: int, misfits: Records, found: Ints) -> int:
    """Mark the model's ready forecasts that rest on a misfit. List and count their rows, each with its reason."""
    count = 0
    for row in rows:
        own, tail = misfits[row], tails[row, model]
        guarded = _still_guarded(own, tail.guarded)
        if tail.status == _READY and (guarded or own.adrift):
            tail.status, found[count, 0] = _DEGRADED, row
            found[count, 1] = 0 if guarded else 1 if own.evidence[0] > own.evidence[1] else 2
            count += 1
    return count


@kernel
def _still_guarded(misfit: Record, held: bool) -> bool:
    return misfit.guarded and (held or 2 * misfit.held > _MOST_HELD)
