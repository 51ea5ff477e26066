"""What `tailwatch fit` shows of a spillover fit beyond its coefficients: the links, the residuals and the trend."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.spillover import SpilloverFit
from stream.fit.findings import Findings
from stream.fit.sheet import Sheet
from stream.messages.spillover import links_of

TESTS = {
    "ljung_box_p": "Ljung-Box",
    "ljung_box_squares_p": "Of squares",
    "jarque_bera_p": "Jarque-Bera",
    "kolmogorov_smirnov_p": "KS",
    "lilliefors_p": "Lilliefors",
    "anderson_darling_p": "Anderson-Darling",
}
_TREND_ROWS = 12


def add_links(findings: Findings, fit: SpilloverFit) -> None:
    """A + B, with A beside it."""
    findings.values["links"] = links = links_of(fit.network(), fit.responses())
    rows = [(link["source"], link["target"], link["weight"], link["response"]) for link in links]
    findings.table("Links of A + B, strongest first", ("From", "To", "Weight", "Response (A alone)"), rows)
    if not links:
        findings.skip_line()
        findings.say("No links were kept.")


def add_residuals(findings: Findings, fit: SpilloverFit) -> None:
    """The tests of each member's errors, and their correlogram. People get its first lag, and programs all of them."""
    statistics, correlogram = fit.diagnostics.statistics, fit.correlogram
    tests = [(member, *(statistics.get(f"{test}[{member}]") for test in TESTS)) for member in fit.members]
    findings.table(
        "Residuals: p-values of no autocorrelation, and of log-normality", ("Member", *TESTS.values()), tests
    )
    if correlogram is None:
        return
    findings.values["correlogram"] = [
        {"source": source, "target": target, "correlations": correlogram[:, i, j].tolist()}
        for j, source in enumerate(fit.members)
        for i, target in enumerate(fit.members)
    ]
    band = 1.96 / np.sqrt(fit.diagnostics.observations)
    findings.table(
        f"Residuals: correlations with the row before. With no gaps, chance keeps 95% within ±{band:.3f}",
        ("To \\ from", *fit.members, f"Largest, lags 1 to {len(correlogram) - 1}"),
        [
            (target, *(_signed(each) for each in correlogram[1, i]), _largest(correlogram[:, i], fit.members))
            for i, target in enumerate(fit.members)
        ],
    )


def add_trend(findings: Findings, trend: Floats | None, sheet: Sheet, rows: Ints) -> None:
    """`rows` are the sheet's that were fitted."""
    findings.values["trend"] = None
    if trend is None:
        return
    key = "row" if sheet.time is None else "time"
    places = (rows + 1).tolist() if sheet.time is None else [sheet.place(row) for row in rows]
    findings.values["trend"] = [{key: place, "value": value} for place, value in zip(places, trend, strict=True)]
    shown = {*np.linspace(0, len(trend) - 1, _TREND_ROWS).round().astype(int), trend.argmin(), trend.argmax()}
    findings.table(
        "The common trend, whose mean is 1: even steps, its lowest and its highest",
        (key.capitalize(), "Trend"),
        [(places[row], trend[row]) for row in sorted(shown)],
    )


def _signed(correlation: float) -> str | None:
    return None if np.isnan(correlation) else f"{correlation:+.3f}"


def _largest(correlations: Floats, sources: Sequence[str]) -> str | None:
    """Of one member's, by lag and source."""
    if np.isnan(correlations[1:]).all():
        return None
    before, source = divmod(int(np.nanargmax(np.abs(correlations[1:]))), len(sources))
    return f"{_signed(correlations[before + 1, source])} from {sources[source]} at lag {before + 1}"
