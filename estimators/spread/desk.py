"""`desk`, the headline spread forecast. It learns as it goes, so it needs no fit and works on the first day.

S is the spread in ticks, minus one. Each horizon h has a forecast of its own,

    λ_{t+h} = S_t + Σ_k w_{h,k}·(A_{k,t} − S_t),    w ≥ 0,  Σ_k w_{h,k} ≤ 1,

where the anchors A_k are exponential averages of S. With w = 0 this is the random walk, and with larger w it is close
to SHARP without a profile. Being an average of past spreads, it cannot explode. Every difference of two spreads is held
to ten times the narrower, so that a stub quote leaves little trace.

The weights minimise the recent squared error. A spread that has just moved tends to come back, while one that has
stood for a while tends to stay, so there is a set of weights for each of three ages of the spread. The day's first
sample is forecast from earlier days' first samples. μ is λ over the slowest anchor.
"""

import math
import sys
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from estimators.arrays import Floats, Ints, Record, Records
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU, SpreadModel
from estimators.spread.profile import FLOOR
from estimators.spread.series import SpreadSeries
from estimators.spread.stack import Stack, StackableFit
from estimators.stored import stored

WARM_UP = 24
HALF_LIVES = (2, 12, 100, 1000)
AGES = ("moved", "resting", "stuck")
_STUCK_AFTER = 6
_OPENING_RATE = 0.2
_FARTHEST = 10.0
_RATES = tuple(1 - 0.5 ** (1 / half_life) for half_life in HALF_LIVES)
_ANCHORS, _AGES = len(HALF_LIVES), len(AGES)
_SLOTS_A_DAY = 2**32

_STATE = np.dtype(
    [
        ("seen", np.int64),
        ("days", np.int64),
        ("moment", np.int64),  # of the last sample: its day and slot in one number
        ("unchanged", np.int64),  # samples since the spread last moved
        ("next", np.float64),
        ("opening", np.float64),
        ("anchors", np.float64, _ANCHORS),
        # The last HORIZON samples, by slot, each waiting for its outcomes.
        ("moments", np.int64, HORIZON),
        ("ages", np.int64, HORIZON),
        ("counts", np.float64, HORIZON),
        ("gaps", np.float64, (HORIZON, _ANCHORS)),  # A − S
        # The normal equations, and their solution so far.
        ("gram", np.float64, (_AGES, _ANCHORS, _ANCHORS)),
        ("cross", np.float64, (_AGES, HORIZON, _ANCHORS)),
        ("weights", np.float64, (_AGES, HORIZON, _ANCHORS)),
    ]
)


@stored("spread.desk.fit")
@dataclass(frozen=True)
class DeskSpreadFit(StackableFit):
    """The filter of the spread model `desk`. Its weights are in its state, since it learns them as it goes."""

    decay: float
    diagnostics: Diagnostics

    @property
    def memory(self) -> int:
        return sys.maxsize

    def blank(self) -> Records:
        state = np.zeros(1, _STATE)
        state["moment"] = state["moments"] = -_SLOTS_A_DAY
        return state

    def update(self, state: Records, rows: Records, out: Floats) -> None:
        _filter(self.decay, state, rows, out)

    def parameters(self) -> Floats:
        return np.array([self.decay])

    @staticmethod
    def update_stack(stack: Stack, spans: Ints, rows: Records, out: Floats) -> None:
        _filter_stack(*stack, spans, rows, out)


@stored("spread.desk")
@dataclass(frozen=True)
class DeskSpread(SpreadModel):
    """`desk`, the headline spread model. The tail model of the same name is `DeskTail`.

    This spread is noise around 4 ticks, so the model learns not to follow the last one, of 9:

    >>> ticks = np.append(1 + np.random.default_rng(0).poisson(3, 2000), 9)
    >>> series = SpreadSeries.of(ticks, day=0, slot=np.arange(2001))
    >>> fit = DeskSpread().fit(series)
    >>> round(fit.forecast(fit.start(series), day=0, slot=2001) + 1)
    4
    """

    half_life: float = 5000.0
    """Samples of one age over which the weights forget half of what they have seen."""

    learns_online: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (isinstance(self.half_life, int | float) and self.half_life >= 1):
            raise ValueError(f"half_life must be a number of samples, at least 1, not {self.half_life!r}")

    @property
    def needs(self) -> str:
        return f"needs {WARM_UP} valid samples"

    def fit(self, series: SpreadSeries) -> DeskSpreadFit:
        """Nothing is estimated here. The diagnostics show the one-step weights that the filter reaches on `series`."""
        decay = 0.5 ** (1 / self.half_life)
        weights = DeskSpreadFit(decay, Diagnostics(0, {})).start(series)["weights"][0, :, 0]
        named = {f"{AGES[age]}_{HALF_LIVES[k]}": float(weights[age, k]) for age, k in np.argwhere(weights)}
        return DeskSpreadFit(decay, Diagnostics(len(series), named))


@kernel
def _filter(decay: float, states: Records, rows: Records, out: Floats) -> None:
    state = states[0]
    for t in range(len(rows)):
        count, moment = np.float64(rows[t].count), rows[t].day * _SLOTS_A_DAY + rows[t].slot
        opens = rows[t].day != state.moment // _SLOTS_A_DAY
        out[t, EXPECTED] = math.nan if state.seen < WARM_UP else state.opening if opens else state.next
        if opens:
            state.days += 1
            surprise = _difference(count, state.opening) if state.seen else count
            state.opening += max(_OPENING_RATE, 1 / state.days) * surprise
        _learn(state, decay, moment, count)
        now = _remember(state, moment, count)
        age = state.ages[now]
        _improve(state, age, state.seen % HORIZON)
        for h in range(HORIZON):
            pull = total = 0.0
            for k in range(_ANCHORS):
                pull += state.weights[age, h, k] * state.gaps[now, k]
                total += state.weights[age, h, k]
            mean = count + (pull / total if total > 1 else pull)
            out[t, AHEAD + h] = math.nan if state.seen < WARM_UP else max(mean, 0.0)
        state.next = out[t, AHEAD]
        out[t, MU] = state.next / max(state.anchors[_ANCHORS - 1], FLOOR)


@kernel
def _filter_stack(parameters: Floats, states: Records, sizes: Ints, spans: Ints, rows: Records, out: Floats) -> None:
    for place, first, end in spans:
        if sizes[place, 0]:
            _filter(parameters[place, 0], states[place], rows[first:end], out[first:end])


@kernel
def _difference(first: float, second: float) -> float:
    limit = _FARTHEST * (1 + min(first, second))
    return max(min(first - second, limit), -limit)


@kernel
def _learn(state: Record, decay: float, moment: int, count: float) -> None:
    """Add this outcome to the normal equations of each horizon at which it was forecast."""
    then = moment % HORIZON
    for h in range(HORIZON):
        then = then - 1 if then else HORIZON - 1
        if state.moments[then] != moment - 1 - h:
            continue
        age, change = state.ages[then], _difference(count, state.counts[then])
        # Errors grow with the spread, so that without this weight one wide opening would set the weights for days.
        weight = 1 / (1 + state.counts[then])
        for k in range(_ANCHORS):
            gap = weight * state.gaps[then, k]
            state.cross[age, h, k] = decay * state.cross[age, h, k] + gap * change
            if h == 0:
                for j in range(_ANCHORS):
                    state.gram[age, k, j] = decay * state.gram[age, k, j] + gap * state.gaps[then, j]


@kernel
def _remember(state: Record, moment: int, count: float) -> int:
    """Move the anchors and the age on, and return where this sample is kept."""
    state.unchanged = state.unchanged + 1 if count == state.counts[state.moment % HORIZON] else 0
    state.seen += 1
    state.moment = moment
    now = moment % HORIZON
    state.moments[now], state.counts[now] = moment, count
    state.ages[now] = 0 if state.unchanged == 0 else 1 if state.unchanged < _STUCK_AFTER else 2
    for k in range(_ANCHORS):
        anchor = state.anchors[k] if state.seen > 1 else count
        # Only rises are held back, so that an anchor which stub quotes have lifted comes down at full speed.
        anchor += max(_RATES[k], 1 / state.seen) * min(count - anchor, _FARTHEST * (1 + anchor))
        # A gap left to decay for ever ends among the subnormal numbers, which are very slow.
        state.anchors[k] = anchor if abs(anchor - count) > 1e-9 else count
        state.gaps[now, k] = _difference(state.anchors[k], count)
    return now


@kernel
def _improve(state: Record, age: int, turn: int) -> None:
    """One sweep of coordinate descent for the next sample's weights, and one for the horizon whose turn it is."""
    for h in (0, turn):
        for k in range(_ANCHORS):
            rest = state.cross[age, h, k]
            for j in range(_ANCHORS):
                if j != k:
                    rest -= state.gram[age, k, j] * state.weights[age, h, j]
            # The ridge holds to the random walk until there is evidence against it.
            state.weights[age, h, k] = max(rest / (state.gram[age, k, k] + 1.0), 0.0)
