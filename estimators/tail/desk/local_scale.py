"""The local scale: how large the next bar's loss is likely to be, in units of loss.

    scale_t = unit × (profile_t × (Σ w_j·part_{j,t})^0.95)^power,    w ≥ 0

The parts are:
- a constant;
- four exponential averages of the true range over the profile. The true range reaches back to the previous close, so
  it is the absolute loss where the data has no highs and lows;
- how far the price has travelled: its recent net fall and rise, its drawdown and its run-up;
- an echo of how busy this time of day was on the last few days, which lets the profile move between fits.

Half-lives are in business time: a bar lasts profile² of it, so a busy open says more than a quiet lunch. The 0.95 is
there because jumps do not shrink with the calm around them, which makes the tail vary less than the usual size does.
Nor do ticks, so the power is 1 less half the share of bars that closed unchanged.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.profile import SETTLED, fit_profile, next_age, usual_size
from estimators.tail.series import LONGEST_FLAT, Observation, Outlook, Series

PARTS = ("constant", "range_1", "range_6", "range_36", "range_250", "fall", "rise", "drawdown", "run_up", "echo")

_CAUSES = {
    "recent_volatility": ("range_1", "range_6"),
    "sustained_volatility": ("range_36", "range_250", "echo"),
    "falling_price": ("fall", "drawdown"),
    "rising_price": ("rise", "run_up"),
}
CAUSES = ("time_of_day", *_CAUSES)
_IS_CAUSED = np.array([[part in parts for part in PARTS] for parts in _CAUSES.values()])
_HALF_LIVES = (1.0, 6.0, 36.0, 250.0)
_TREND_HALF_LIFE, _DRAWDOWN_HALF_LIFE = 4.0, 24.0
_ECHO_GAIN, _LOUDEST_ECHO = 0.15, 5.0
_MOST_ECHOES = 144
"""In a day with more slots, neighbours share one."""
_MIX_POWER = 0.95
_LEAST_MIX = 0.1
_LARGEST_SURPRISE = 20.0
"""A bar counts as at most this many times the usual, so that one bad print cannot spoil the following days."""
_FEWEST_MOVES = 20
_PRIOR_BARS = 100.0
"""How strongly the weights are drawn toward equal shares."""

# The state is the parts, the age, the run of flat bars, the last forecast's profile and echo, and then the echoes.
_RECENT, _SUSTAINED = 2, 3
_FALL, _RISE, _DRAWDOWN, _RUN_UP, _ECHO, _AGE, _FLAT_RUN, _PROFILE, _PLACE, _ECHOES = range(5, 15)
# A packed scale is the unit, the power, the weights, the parts' usual values, and then the profile by slot and age.
_UNIT, _POWER, _WEIGHTS, _USUAL, _BY_SLOT = 0, 1, 2, 2 + len(PARTS), 2 + 2 * len(PARTS)
_PART_COUNT, _AGES = len(PARTS), SETTLED + 1


class Scales(NamedTuple):
    """For each bar of a series, in units of loss."""

    seasonal: Floats
    """unit × profile^power."""
    local: Floats


class _Pass(NamedTuple):
    """The filter's run over a series."""

    state: Floats
    scales: Scales
    ranges: Floats
    """Each true range, as it was counted."""
    live: Bools
    """False deep in a flat stretch."""
    parts: Floats


@stored("tail.local_scale")
@dataclass(frozen=True, slots=True)
class LocalScale:
    """A fitted local scale: the filter that gives what each bar is divided by before the members see it."""

    unit: float
    """The usual true range of the fitted sample."""
    profile: Floats
    """By slot and age."""
    weights: Floats
    usual: Floats
    """Each part's mean over the fitted sample. The weights mix them to 1."""
    power: float = 1.0
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        parts = [self.unit, self.power], self.weights, self.usual, self.profile.ravel()
        object.__setattr__(self, "packed", np.concatenate(parts))

    @classmethod
    def of(cls, series: Series) -> Self:
        """Fit the profile, and then the weights. Raises FitError if the price hardly ever moved."""
        if not np.isfinite(series.loss).all():
            raise FitError(f"loss {np.argmin(np.isfinite(series.loss))} of the window is not a finite number")
        if (moves := np.count_nonzero(series.loss)) < _FEWEST_MOVES:
            raise FitError(f"the price moved in only {moves} of {len(series)} bars, and a scale needs {_FEWEST_MOVES}")
        # A first pass, with no profile, measures the bars and finds the flat stretches.
        plain = np.ones(len(PARTS))
        typical = float(np.median(np.abs(series.loss[series.loss != 0.0])))
        _, _, ranges, live, _ = cls(typical, np.ones((1, SETTLED + 1)), plain, plain)._run(series)
        losses, ranges = np.minimum(np.abs(series.loss), ranges)[live], ranges[live]
        # Ranges are the less noisy, but losses are what is forecast, and the two differ at the open.
        size = ranges / ranges.mean() + 0.5 * losses / losses.mean()
        unit, profile = float(ranges.mean()), fit_profile(size, series.slot[live], series.opening[live])

        run = cls(unit, profile, plain, plain)._run(series)
        parts = run.parts[live]
        usual = np.maximum(parts.mean(axis=0), 1e-3)  # a price that only ever fell has no run-up
        weights = _shares(parts / usual, size / run.scales.seasonal[live]) / usual
        return cls(unit, profile, weights, usual, 1.0 - 0.5 * float(np.mean(losses == 0.0)))

    @property
    def unchanged(self) -> float:
        """The share of bars that closed unchanged, flat stretches apart."""
        return 2.0 * (1.0 - self.power)

    @property
    def size(self) -> int:
        """The length of the state."""
        return _ECHOES + min(len(self.profile), _MOST_ECHOES)

    def start(self, series: Series) -> tuple[Floats, Scales]:
        """The state after `series`, and the scales that its bars had."""
        run = self._run(series)
        return run.state, run.scales

    def forecast(self, state: Floats, outlook: Outlook) -> tuple[float, float]:
        """The next bar's seasonal scale and local scale."""
        return forecast_step(self.packed, state, outlook.slot, outlook.opening)

    def update(self, state: Floats, bar: Observation) -> tuple[float, float]:
        """Move `state` on by a bar, and return the scales that it had."""
        scales = self.forecast(state, bar.outlook)
        update_step(self.packed, state, bar.outlook.opening, bar.loss, bar.span, bar.position)
        return scales

    def shares(self) -> dict[str, float]:
        """Each part's share in the usual scale."""
        return dict(zip(PARTS, (self.weights * self.usual).tolist(), strict=True))

    def _run(self, series: Series) -> _Pass:
        state = np.ones(self.size)
        state[: len(PARTS)] = self.usual
        state[[_FALL, _RISE, _AGE, _FLAT_RUN]] = 0.0, 0.0, SETTLED, 0.0
        bars = np.column_stack([series.loss, series.span, series.position])
        out = np.empty((4 + len(PARTS), len(series)))
        _run(self.packed, state, series.slot.copy(), series.opening.copy(), bars, out)
        return _Pass(state, Scales(out[0], out[1]), out[2], out[3] <= LONGEST_FLAT, out[4:].T)


def _shares(parts: Floats, size: Floats) -> Floats:
    """The non-negative mix of `parts` that best forecasts `size`, by a gamma quasi-likelihood. It sums to 1."""
    prior = np.full(parts.shape[1], 1.0 / parts.shape[1])
    shares, size = prior.copy(), size / size.mean()
    for _ in range(4):
        mix = np.maximum(parts @ shares, _LEAST_MIX)
        relative = parts / mix[:, None]
        gram = relative.T @ relative + _PRIOR_BARS * np.eye(len(prior))
        _descend(gram, relative.T @ (size / mix) + _PRIOR_BARS * prior, shares)
    return shares / shares.sum()


@kernel
def _descend(gram: Floats, target: Floats, point: Floats) -> None:
    """Minimise ½·w'·gram·w − target'·w over w ≥ 0, one coordinate at a time."""
    for _ in range(2000):
        for j in range(len(point)):
            slope = -target[j]
            for k in range(len(point)):
                slope += gram[j, k] * point[k]
            point[j] = max(point[j] - slope / gram[j, j], 0.0)


@kernel
def forecast_step(packed: Floats, state: Floats, slot: int, opening: bool) -> tuple[float, float]:
    """The next bar's seasonal scale and local scale."""
    slots = (len(packed) - _BY_SLOT) // _AGES
    at = min(max(slot, 0), slots - 1)
    place = _ECHOES + at * (len(state) - _ECHOES) // slots
    state[_PROFILE], state[_PLACE] = usual_size(packed[_BY_SLOT:], slot, opening, state[_AGE]), place
    echo = (state[max(place - 1, _ECHOES)] + state[place] + state[min(place + 1, len(state) - 1)]) / 3.0
    state[_ECHO] = echo * 0.5 * (state[_RECENT] + state[_SUSTAINED])
    seasonal = packed[_UNIT] * state[_PROFILE] ** packed[_POWER]
    return seasonal, seasonal * _mix(packed, state) ** (_MIX_POWER * packed[_POWER])


@kernel
def _mix(packed: Floats, state: Floats) -> float:
    mix = 0.0
    for j in range(_PART_COUNT):
        mix += packed[_WEIGHTS + j] * state[j]
    return max(mix, _LEAST_MIX)


@kernel
def update_step(packed: Floats, state: Floats, opening: bool, loss: float, span: float, position: float) -> float:
    """Take in the bar that was last forecast, and return its true range as counted."""
    true_range = abs(loss)
    if math.isfinite(span) and math.isfinite(position):
        true_range = max((1.0 - position) * span, loss) + max(position * span, -loss)
    state[_AGE] = next_age(opening, state[_AGE])
    state[_FLAT_RUN] = 0.0 if true_range > 0.0 else state[_FLAT_RUN] + 1.0
    if state[_FLAT_RUN] > LONGEST_FLAT:  # nobody is trading, which does not make the next move any smaller
        return 0.0

    unit, profile = packed[_UNIT], state[_PROFILE]
    most = _LARGEST_SURPRISE * unit * profile * max(state[_RECENT], 1.0)
    true_range, fall = min(true_range, most), min(max(loss, -most), most) / unit
    size, place = true_range / (unit * profile), int(state[_PLACE])
    state[place] += _ECHO_GAIN * (min(size / max(state[_SUSTAINED], _LEAST_MIX), _LOUDEST_ECHO) - state[place])
    elapsed = -math.log(2.0) * profile * profile
    for j, half_life in enumerate(_HALF_LIVES):
        state[1 + j] -= math.expm1(elapsed / half_life) * (size - state[1 + j])
    trend = math.exp(elapsed / _TREND_HALF_LIFE) * (state[_FALL] - state[_RISE]) + fall
    state[_FALL], state[_RISE] = max(trend, 0.0), max(-trend, 0.0)
    kept = math.exp(elapsed / _DRAWDOWN_HALF_LIFE)
    state[_DRAWDOWN], state[_RUN_UP] = max(kept * state[_DRAWDOWN] + fall, 0.0), max(kept * state[_RUN_UP] - fall, 0.0)
    return true_range


@kernel
def weigh_causes(packed: Floats, state: Floats, shares: Floats) -> None:
    """How far the log of the last scale would fall, were each of CAUSES at its usual level."""
    mix, shares[0] = _mix(packed, state), packed[_POWER] * math.log(state[_PROFILE])
    for cause in range(len(_IS_CAUSED)):
        rest = mix
        for j in range(_PART_COUNT):
            weight = packed[_WEIGHTS + j]
            rest -= _IS_CAUSED[cause, j] * (weight * state[j] - weight * packed[_USUAL + j])
        shares[1 + cause] = _MIX_POWER * packed[_POWER] * math.log(mix / max(rest, _LEAST_MIX))


@kernel
def _run(packed: Floats, state: Floats, slot: Ints, opening: Bools, bars: Floats, out: Floats) -> None:
    for t in range(len(bars)):
        out[0, t], out[1, t] = forecast_step(packed, state, slot[t], opening[t])
        for j in range(_PART_COUNT):
            out[4 + j, t] = state[j]
        out[2, t] = update_step(packed, state, opening[t], bars[t, 0], bars[t, 1], bars[t, 2])
        out[3, t] = state[_FLAT_RUN]
