"""GJR-GARCH against arch, and GARCH-EVT's fits and live filter, on simulated data."""

import math

import numpy as np
from arch import arch_model

from estimators.tail import Series, tail_model
from estimators.tail.garch.filter import fit_garch
from scripts.benchmarks.measure import Row, cpu_seconds, live_step, show
from scripts.validation.garch_evt import simulate


def run() -> list[Row]:
    rng = np.random.default_rng(0)
    small, large = simulate(2000, 24, (0.3, -0.3), rng), simulate(10_000, 16, (0.3, -0.3), rng)
    return [
        *(_against_arch(large[:5000], student) for student in (False, True)),
        *(_selecting(series, rule) for rule in ("ebic", "uniformity") for series in (small, large)),
        _live(large),
    ]


def _against_arch(series: Series, student: bool) -> Row:
    loss = series.loss / series.loss.std()  # arch does not rescale for itself
    model = arch_model(-loss, mean="AR", lags=1, o=1, dist="t" if student else "normal")
    ours = cpu_seconds(lambda: fit_garch(loss, student=student), repeats=10)
    peer = cpu_seconds(lambda: model.fit(disp="off"), repeats=10)
    return Row(
        f"AR(1)-GJR-GARCH fit, {'t' if student else 'normal'} errors: {len(loss):,} points",
        f"{1e3 * ours:.1f} ms, log-likelihood {fit_garch(loss, student=student).log_likelihood:.3f}",
        f"arch {1e3 * peer:.0f} ms, log-likelihood {model.fit(disp='off').loglikelihood:.3f}",
        f"{math.floor(peer / ours)}×",
    )


def _selecting(series: Series, validation: str) -> Row:
    seconds = cpu_seconds(lambda: tail_model("garch_evt", validation=validation).fit(series))
    size = f"{len(series):,} points, {len(series.covariates)} covariates"
    return Row(f"GARCH-EVT, fit by {validation}: {size}", f"{1e3 * seconds:.0f} ms")


def _live(series: Series) -> Row:
    return live_step("GARCH-EVT", tail_model("garch_evt").fit(series), series)


if __name__ == "__main__":
    show(run())
