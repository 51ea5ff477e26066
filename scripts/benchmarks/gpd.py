"""The dynamic GPD's fits and live filter, on simulated data."""

import numpy as np
from scipy.stats import genpareto

from estimators.tail.gpd.dynamic import DynamicGpd
from estimators.tail.gpd.pareto import fit_pareto
from estimators.tail.series import Series
from scripts.benchmarks.measure import Row, cpu_seconds, live_step, show
from scripts.validation.gpd import simulate


def run() -> list[Row]:
    sizes = ((10_000, 42), (100_000, 15), (160_000, 42))
    samples = [simulate(4, bars, np.random.default_rng(0), predictors).series for bars, predictors in sizes]
    return [*map(_two_step, samples), _filter(samples[0]), _static()]


def _two_step(series: Series) -> Row:
    seconds = cpu_seconds(lambda: DynamicGpd().fit(series))
    return Row(f"Dynamic GPD, two-step fit: {len(series):,} bars, {len(series.names)} predictors", f"{seconds:.2f} s")


def _filter(series: Series) -> Row:
    return live_step("Dynamic GPD", DynamicGpd().fit(series), series)


def _static() -> Row:
    excesses = genpareto.rvs(0.2, size=10_000, random_state=0)
    ours, peer = cpu_seconds(lambda: fit_pareto(excesses)), cpu_seconds(lambda: genpareto.fit(excesses, floc=0))
    measure = "Static GPD fit: 10,000 excesses"
    return Row(measure, f"{1e3 * ours:.1f} ms", f"scipy {1e3 * peer:.0f} ms", f"{peer / ours:.0f}×")


if __name__ == "__main__":
    show(run())
