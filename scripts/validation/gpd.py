"""The Monte Carlo of Hambuckers, Sun and Trapin, section 5: the dynamic GPD's errors (Table 1) and selection (2).

python -m scripts.validation.gpd --replications 100
"""

import argparse
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from estimators.arrays import Bools, Floats
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.tail.gpd.dynamic import DynamicGpd
from estimators.tail.gpd.likelihood import shape_of
from estimators.tail.gpd.pareto import upper_quantile
from estimators.tail.series import Series

THRESHOLD = float(stdtrit(3, 0.8))
PAPERS_MODEL = DynamicGpd(transform=False, follow=False, signed_persistence=True)
ESTIMATORS = {
    "two-step, BIC": PAPERS_MODEL,
    "two-step, HQ": replace(PAPERS_MODEL, criterion="hq"),
    "two-step, AIC": replace(PAPERS_MODEL, criterion="aic"),
    "MLE, t-test": replace(PAPERS_MODEL, estimator="mle"),
}
INTERCEPT = -1.0
"""Of the shape's equation, and of the scale's."""


class Sample(NamedTuple):
    series: Series
    slopes: Floats
    """The true coefficients, in the order of `labels`."""
    walks: list[int]
    """The predictors that have a unit root."""

    @property
    def labels(self) -> list[str]:
        return [f"{part}:{name}" for part in ("shape", "scale") for name in self.series.names] + ["persistence"]


def simulate(dgp: int, bars: int, rng: np.random.Generator, predictors: int = 15) -> Sample:
    """Equations (30)-(35). The first predictor is the size of the last loss, and the last two are random walks."""
    x = rng.standard_normal((bars, predictors))
    shape, scale = np.zeros((2, predictors))
    shape[:5], scale[:5] = (0.3, -0.4, 0.2, 0.6, 0.6), (0.7, 0.4, 0.3, 0.5, 0.6)
    walks = [-2, -1]
    if dgp in (3, 4):
        walks.append(4)
        shape[4] = scale[4] = 0.6 / math.sqrt(bars)
    x[:, walks] = x[:, walks].cumsum(axis=0)
    persistence = 0.7 if dgp in (2, 4) else 0.0

    loss = _losses(x[:, 1:] @ shape[1:], x[:, 1:] @ scale[1:], shape[0], scale[0], persistence, rng)
    x[:, 0] = np.log(np.abs(loss) + 0.95)
    series = replace(Series.of(loss, x), threshold=np.full(bars, THRESHOLD))
    return Sample(series, np.r_[shape, scale, persistence], walks)


@kernel
def _losses(
    logits: Floats, pushes: Floats, to_shape: float, to_scale: float, persistence: float, rng: np.random.Generator
) -> Floats:
    """A Student t draw that passes the threshold is replaced by a Pareto one, which is (30) in distribution."""
    loss, log_scale = np.zeros(len(logits)), INTERCEPT / (1.0 - persistence)
    for t in range(1, len(loss)):
        size = math.log(abs(loss[t - 1]) + 0.95)
        shape = shape_of(INTERCEPT + to_shape * size + logits[t - 1])
        log_scale = INTERCEPT + persistence * log_scale + to_scale * size + pushes[t - 1]
        loss[t] = rng.standard_t(1.0 / shape)
        if loss[t] > THRESHOLD:
            loss[t] = THRESHOLD + upper_quantile(1.0 - rng.random(), shape, math.exp(log_scale))
    return loss


def selection(diagnostics: Diagnostics, labels: list[str]) -> Bools:
    """The coefficients that are not zero or, where there are standard errors, that pass a t-test at 5%."""
    sizes = np.abs([diagnostics.coefficients.get(label, 0.0) for label in labels])
    return sizes > ndtri(0.975) * np.array([diagnostics.standard_errors.get(label, 0.0) for label in labels])


def errors(diagnostics: Diagnostics, sample: Sample) -> Floats:
    """The terms of (36): the errors of the two intercepts and of `sample.slopes`, in the predictors' own units.

    A random walk's are multiplied by √T. The fit must not have transformed its predictors.
    """
    x, found = sample.series.x.astype(np.float64), diagnostics.coefficients
    *standardised, persistence = (found.get(label, 0.0) for label in sample.labels)
    slopes = np.reshape(standardised, (2, -1)) / x.std(axis=0)
    intercepts = np.array([found["shape"], found["scale"] * (1.0 - persistence)]) - slopes @ x.mean(axis=0)
    weights = np.ones(x.shape[1])
    weights[sample.walks] = math.sqrt(len(x))
    misses = np.r_[slopes.ravel(), persistence] - sample.slopes
    return np.r_[intercepts - INTERCEPT, np.r_[weights, weights, 1.0] * misses]


def study(dgp: int, bars: int, replications: int, estimators: dict[str, DynamicGpd]) -> dict[str, Floats]:
    """For each estimator: the means of `rates`, the mean errors (36) and (37), and the size of the mean error."""
    found: dict[str, list[Floats]] = {name: [] for name in estimators}
    missed: dict[str, list[Floats]] = {name: [] for name in estimators}
    for seed in range(replications):
        sample = simulate(dgp, bars, np.random.default_rng([dgp, bars, seed]))
        for name, model in estimators.items():
            diagnostics = model.fit(sample.series).diagnostics
            found[name].append(rates(selection(diagnostics, sample.labels), sample.slopes != 0.0))
            missed[name].append(errors(diagnostics, sample))
    return {name: np.r_[np.mean(found[name], axis=0), _sizes(np.array(missed[name]))] for name in estimators}


def _sizes(misses: Floats) -> Floats:
    return np.array([np.abs(misses).mean(), np.square(misses).mean(), np.abs(misses.mean(axis=0)).mean()])


def rates(chosen: Bools, active: Bools) -> Floats:
    """The correct-classification rate, then the true and false positive rates of the shape and of the scale."""
    shape = np.arange(len(active)) < len(active) // 2
    groups = (shape & active, shape & ~active, ~shape & active, ~shape & ~active)
    return np.array([np.mean(chosen == active), *(chosen[group].mean() for group in groups)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--bars", type=int, nargs="+", default=[25_000, 50_000, 100_000])
    parser.add_argument("--all-criteria", action="store_true", help="HQ and AIC as well as BIC")
    args = parser.parse_args()
    estimators = {name: model for name, model in ESTIMATORS.items() if args.all_criteria or model.criterion == "bic"}
    selections = "Correct | Shape: found | Shape: false | Scale: found | Scale: false"
    print(f"| T | DGP | Estimator | {selections} | Absolute error (36) | MSE (37) | Bias |")
    for bars in args.bars:
        for dgp in (1, 2, 3, 4):
            for name, row in study(dgp, bars, args.replications, estimators).items():
                print(f"| {bars:,} | {dgp} | {name} | " + " | ".join(f"{rate:.3f}" for rate in row) + " |", flush=True)


if __name__ == "__main__":
    main()
