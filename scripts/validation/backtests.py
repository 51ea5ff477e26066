"""How often each backtest rejects at 5%, on simulated losses: for true forecasts, and for wrong ones."""

import argparse
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from estimators.arrays import Floats
from estimators.backtests.battery import Forecasts, run_battery
from estimators.backtests.extremes import kolmogorov_smirnov
from estimators.backtests.shortfall import kratz_levels
from estimators.tail import LEVELS
from estimators.tail.student import student_tail

SHAPE = 0.15
TAIL = 0.5
"""Losses are symmetric, and each half is generalised Pareto."""


def forecasts_for(loss: Floats, scale: Floats, level: float) -> Forecasts:
    levels = kratz_levels(level)
    var = (((1 - np.array(levels)) / TAIL) ** -SHAPE - 1) / SHAPE
    es = (var + 1) / (1 - SHAPE)
    return Forecasts(levels, loss, np.outer(scale, var), np.outer(scale, es), np.full(len(loss), SHAPE))


def true(n: int, level: float, rng: np.random.Generator) -> Forecasts:
    """The scale wanders, and the forecasts know it."""
    scale = 1e-3 * np.exp(lfilter([0.15], [1, -0.98], rng.standard_normal(n)))
    return forecasts_for(scale * rng.choice([-1, 1], n) * rng.pareto(1 / SHAPE, n) / SHAPE, scale, level)


def too_low(n: int, level: float, rng: np.random.Generator) -> Forecasts:
    """VaR and ES are 80% of what they should be."""
    right = true(n, level, rng)
    return replace(right, var=0.8 * right.var, es=0.8 * right.es)


def static(n: int, level: float, rng: np.random.Generator) -> Forecasts:
    """One VaR for all time, with the right number of breaches."""
    loss = true(n, level, rng).loss
    unit = forecasts_for(loss, np.ones(n), level)
    return forecasts_for(loss, np.full(n, np.quantile(loss, level) / unit.var[0, 0]), level)


def thin_tail(n: int, level: float, rng: np.random.Generator) -> Forecasts:
    """The first VaR is right, but all that lies beyond it is half as far away as it should be."""
    right = true(n, level, rng)
    first = right.var[:, :1]
    return replace(right, var=(first + right.var) / 2, es=(first + right.es) / 2)


Scenario = Callable[[int, float, np.random.Generator], Forecasts]


def rejection_rates(scenario: Scenario, n: int, level: float, replications: int) -> dict[str, float]:
    rng = np.random.default_rng(1)
    rates: dict[str, float] = defaultdict(float)
    for _ in range(replications):
        battery = run_battery(scenario(n, level, rng))
        overall = {"kratz": battery.kratz, "kolmogorov_smirnov": battery.kolmogorov_smirnov}
        for name, verdict in (battery.levels[0].tests | overall).items():
            rates[name] += (verdict is not None and verdict.rejects) / replications
    return rates


def student(n: int, levels: tuple[float, ...], actual: float, rng: np.random.Generator) -> Forecasts:
    """Forecasts of a t(5), for losses that are t with `actual` degrees and have the same lowest VaR."""
    var, es = student_tail(levels, 5.0)
    loss = rng.standard_t(actual, n) * var[0] / student_tail(levels, actual)[0, 0]
    return Forecasts(levels, loss, np.tile(var, (n, 1)), np.tile(es, (n, 1)), np.full(n, 1 / 5))


def form_rejections(n: int, levels: tuple[float, ...], actual: float, replications: int) -> float:
    """How often the Kolmogorov-Smirnov test rejects `student`."""
    rng = np.random.default_rng(1)
    samples = (student(n, levels, actual, rng).tail_residuals() for _ in range(replications))
    verdicts = [kolmogorov_smirnov(-np.expm1(-residuals)) for residuals in samples]
    return sum(verdict is not None and verdict.rejects for verdict in verdicts) / replications


def overlapping(horizon: int, share: float = 1.0) -> Scenario:
    """Sums of `horizon` normal losses, and `share` of their true VaR and ES."""

    def scenario(n: int, level: float, rng: np.random.Generator) -> Forecasts:
        levels, freedom = kratz_levels(level), 1e6
        loss = np.convolve(rng.standard_normal(n + horizon - 1), np.full(horizon, horizon**-0.5), "valid")
        var, es = (np.tile(share * row, (n, 1)) for row in student_tail(levels, freedom))
        return Forecasts(levels, loss, var, es, np.full(n, 1 / freedom), horizon)

    return scenario


def _show(columns: dict[str, dict[str, float]], corner: str) -> None:
    print(f"\n| {corner} |", " | ".join(columns), "|\n|" + "---|" * (len(columns) + 1))
    for name in next(iter(columns.values())):
        print(f"| {name} |", " | ".join(f"{100 * rates[name]:.1f}" for rates in columns.values()), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    replications = parser.parse_args().replications
    cases = [(true, 250), (true, 1000), (true, 5000), (too_low, 5000), (static, 5000), (thin_tail, 5000)]
    _show({f"{case.__name__}, {n:,}": rejection_rates(case, n, 0.99, replications) for case, n in cases}, "Test")

    ladders = {"95%": (0.95,), "The default four": LEVELS}
    forms = {
        f"t({actual}), {n:,}": {name: form_rejections(n, each, actual, replications) for name, each in ladders.items()}
        for actual, n in ((5, 5000), (5, 30_000), (3, 5000), (10, 5000))
    }
    _show(forms, "Levels")

    spans = {"true, h = 2": overlapping(2), "true, h = 10": overlapping(10), "too_low, h = 10": overlapping(10, 0.8)}
    _show({name: rejection_rates(case, 5000, 0.99, replications) for name, case in spans.items()}, "Test")


if __name__ == "__main__":
    main()
