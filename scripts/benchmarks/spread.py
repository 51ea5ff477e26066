"""Spread fits beside plain scipy fits of the same likelihoods, and the cost of a sample, on simulated spreads."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
from scipy import optimize, signal, special

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.spread import SpreadSeries, spread_model
from estimators.spread.lmacp import BOUNDS, LAGS
from estimators.spread.sharp import SharpFit
from operators.config import SpreadConfig
from operators.events import SpreadBlock
from operators.market.intervals import SAMPLE, Interval
from operators.market.ticks import SECOND
from operators.refits import FitResult, Refits
from operators.spread.sampler import Sampler
from operators.spread.tracker import SpreadTracker
from scripts.benchmarks.measure import Row, cpu_seconds, show
from stream.messages.spread import spread_bundle

DAYS, SLOTS, BAR = 5, 4680, 60
SYMBOLS = 500


def five_days() -> SpreadSeries:
    """From SHARP with the thesis's mean estimates for IBM."""
    profile = 4 + 8 * np.exp(-np.arange(SLOTS) / 700)
    truth = SharpFit(profile, Diagnostics(0, {}), (0.416, 0.255, 0.238), (7, 146))
    like = SpreadSeries.of(1, np.repeat(np.arange(DAYS), SLOTS), np.tile(np.arange(SLOTS), DAYS))
    return truth.simulate(like, np.random.default_rng(0))


def scipy_sharp(series: SpreadSeries) -> float:
    """The log-likelihood that SLSQP, the thesis's method, reaches."""
    counts, window = series.counts, np.ones(201)
    by_slot = counts.reshape(DAYS, SLOTS).mean(axis=0)
    level = np.tile(np.convolve(by_slot, window, "same") / np.convolve(np.ones(SLOTS), window, "same"), DAYS)
    totals = np.append(np.zeros(147), (counts / level - 1).cumsum())
    design = np.array([(totals[146:-1] - totals[146 - lag : -1 - lag]) / lag for lag in (1, 7, 146)])

    def objective(alpha: Floats) -> float:
        means = level * np.maximum(1 + alpha @ design, 1e-9)
        return np.mean(means - counts * np.log(means))

    limit = optimize.LinearConstraint(np.ones(3), ub=0.9999)
    found = optimize.minimize(objective, [0.25] * 3, method="SLSQP", bounds=[(0, 1)] * 3, constraints=limit, tol=1e-9)
    return -len(counts) * found.fun - special.gammaln(counts + 1).sum()


def scipy_lmacp(series: SpreadSeries) -> float:
    """The log-likelihood that L-BFGS-B reaches from one start, with numerical gradients and a sum at every sample."""
    counts, day = series.counts, (series.slots + 1) / SLOTS
    waves = np.column_stack([day, *(wave(2 * np.pi * order * day) for order in (1, 2) for wave in (np.cos, np.sin))])
    padded, lag, k = (
        np.append(np.full(LAGS, counts.mean()), counts),
        np.arange(1, LAGS + 1),
        np.arange(2 * counts.max()),
    )
    shape, factorials = special.xlogy(k, k) - k, special.gammaln(k + 1)

    def objective(x: Floats) -> float:
        omega, (phi, beta, d), gamma = counts.mean() * np.exp(x[0]), x[1:4], np.exp(x[4])
        fractional = np.convolve(padded, np.cumprod((lag - 1 - d) / lag), "valid")
        news = omega + (phi - beta) * counts - fractional[1:] + phi * fractional[:-1]
        lam = signal.lfilter([1], [1, -beta], np.append(counts.mean(), news[:-1]))
        log_rate = np.log(np.maximum(lam, 1e-4)) + waves @ x[5:]
        logs = np.outer(gamma * log_rate, k) + ((1 - gamma) * shape - factorials)
        logs -= logs.max(axis=1, keepdims=True)
        return -np.mean(logs[np.arange(len(counts)), counts.astype(int)] - np.log(np.exp(logs).sum(axis=1)))

    found = optimize.minimize(objective, [-2.5, 0.4, 0.2, 0.4, *[0] * 6], bounds=BOUNDS, options={"ftol": 1e-8})
    return -len(counts) * found.fun


def fits(series: SpreadSeries) -> list[Row]:
    sharp, lmacp = spread_model("sharp"), spread_model("lmacp")
    start = time.process_time()
    reached = scipy_lmacp(series)
    slow = time.process_time() - start
    rows = []
    for name, model, peer, peer_likelihood in (
        ("SHARP", sharp, cpu_seconds(lambda: scipy_sharp(series), 10), scipy_sharp(series)),
        ("LMACP", lmacp, slow, reached),
    ):
        ours = cpu_seconds(lambda model=model: model.fit(series), 10 if model is sharp else 1)
        likelihood = model.fit(series).diagnostics.statistics["log_likelihood"]
        rows += [
            Row(
                f"{name} fit, {len(series):,} samples",
                f"{ours * 1e3:,.1f} ms",
                f"scipy {peer * 1e3:,.1f} ms",
                f"{peer / ours:.1f}×",
            ),
            Row(f"{name} log-likelihood reached", f"{likelihood:,.2f}", f"scipy {peer_likelihood:,.2f}"),
        ]
    return rows


def tracking(series: SpreadSeries) -> list[Row]:
    samples = np.zeros(SLOTS, SAMPLE)
    samples["slot"] = np.arange(SLOTS)
    samples["time"] = 5 * SECOND * (samples["slot"] + 1)
    samples["bid"] = 180 + 0.01 * np.random.default_rng(0).integers(-2, 3, SLOTS).cumsum()
    samples["ask"] = samples["bid"] + 0.01 * (series.counts[:SLOTS] + 1)
    instruments = {code: SimpleNamespace(spread=SpreadTracker(f"S{code}", SpreadConfig())) for code in range(SYMBOLS)}
    refits, days, length, codes = Refits(), itertools.count(), 300 * SECOND, np.arange(SYMBOLS)
    sampler = Sampler(instruments, refits)

    def day(size: int, publish: bool, bars: int) -> None:
        number, slots = next(days), SLOTS // BAR
        for bar in range(bars):
            start = number * 86_400 * SECOND + bar * length
            interval = Interval(start, start + length, number, bar, slots, bar * length, slots * length)
            for instrument in instruments.values():
                instrument.interval = interval
            for first in range(bar * BAR, (bar + 1) * BAR, size):
                taken = np.tile(samples[first : first + size].view(np.uint8), (SYMBOLS, 1)).view(SAMPLE)
                for event in sampler.step(codes, np.full(SYMBOLS, size), np.full(SYMBOLS, start), taken):
                    if publish and type(event) is SpreadBlock:
                        assert spread_bundle(event).bodies

    # Only the first day's stamps reach a close, so only it asks for fits. Every symbol's are the same.
    day(BAR, False, SLOTS // BAR)
    fitted: dict[str, FitResult] = {}
    for request in refits.take_requests():
        model = request.key[2]
        refits.deliver(request, fitted.get(model) or fitted.setdefault(model, FitResult(request.job.run())))
    live, replay = cpu_seconds(lambda: day(1, True, 2), 5), cpu_seconds(lambda: day(BAR, False, 2), 5)
    assert all(member.fit for member in instruments[0].spread.filters)
    count = 2 * BAR * SYMBOLS
    return [
        Row(f"A spread sample and its JSON, {SYMBOLS} symbols at a time", f"{live / count * 1e6:.1f} µs"),
        Row("A spread sample, a bar at a time", f"{replay / count * 1e6:.2f} µs"),
    ]


def run() -> list[Row]:
    series = five_days()
    return fits(series) + tracking(series)


if __name__ == "__main__":
    show(run())
