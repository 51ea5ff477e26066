"""What a reader should look at first. With many symbols some tests fail by chance, so not every rejection is here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from estimators.backtests.verdict import SIGNIFICANCE
from operators.market.horizons import BAR
from stream.report.portfolio_section import PortfolioSection
from stream.report.spread_section import SpreadSection
from stream.report.tail_section import TailSection
from stream.report.track import Record, Tally

LASTING = 0.1
"""The share of lapses that is worth a look, however they fared."""
_FAULTS = {
    "kupiec": "Too few breaches: the VaR is higher than it need be",
    "independence": "Breaches follow one another",
    "mcneil_frey": "Losses beyond VaR are deeper than ES",
}


class Case(NamedTuple):
    """Where a finding holds."""

    kind: Literal["symbol", "portfolio"]
    name: str
    detail: str


@dataclass(frozen=True, slots=True)
class Finding:
    """One kind of trouble, with its cases, worst first."""

    light: Literal["red", "yellow"]
    title: str
    cases: list[Case]
    note: str = ""


class _Entry(NamedTuple):
    kind: Literal["symbol", "portfolio"]
    name: str
    record: Record
    alerts: bool
    """It is the headline's, or a portfolio's."""

    def case(self, detail: str) -> Case:
        record = self.record
        which = ", ".join(part for part in (record.model, record.side, record.horizon) if part not in ("", "long", BAR))
        return Case(self.kind, self.name, f"{which}: {detail}" if which else detail)

    def breaches(self, tally: Tally, of: str = "") -> Case:
        return self.case(f"{tally.rate:.2%} of {tally.forecasts:,}{of} breached")


def findings(
    tails: dict[str, TailSection], portfolios: dict[str, PortfolioSection], spreads: dict[str, SpreadSection]
) -> list[Finding]:
    """The gravest first."""
    entries = [_Entry("portfolio", name, record, True) for name, own in portfolios.items() for record in own.records]
    for name, section in tails.items():
        entries += [_Entry("symbol", name, each, each.model == section.lead.model) for each in section.records]
    entries.sort(key=lambda entry: -entry.record.judged.breaches / _expected(entry.record))
    found = [*_lights(entries), *_lapses(entries), *_tests(entries), *_gaps(entries), *_rest(portfolios, spreads)]
    return sorted((finding for finding in found if finding.cases), key=lambda finding: finding.light)


def _expected(record: Record) -> float:
    return max(record.judged.forecasts, 1) * (1 - record.level)


def _lights(entries: list[_Entry]) -> Iterator[Finding]:
    def cases(light: str, alerts: bool) -> list[Case]:
        own = (entry for entry in entries if entry.alerts == alerts and entry.record.judged.traffic_light == light)
        return [entry.breaches(entry.record.judged) for entry in own]

    yield Finding("red", "Red lights: far too many breaches", cases("red", True))
    lit = [entry.record for entry in entries if entry.alerts and entry.record.judged.forecasts]
    note = f"Chance alone would give about {sum(record.false_alarm for record in lit):.1f} of {len(lit):,}."
    yield Finding("yellow", "Yellow lights", cases("yellow", True), note)
    yield Finding("yellow", "Red lights of models that raise no alerts", cases("red", False))


def _lapses(entries: list[_Entry]) -> Iterator[Finding]:
    wrong, lasting = list[_Entry](), list[_Entry]()
    for entry in sorted(entries, key=lambda entry: -entry.record.lapses.breaches):
        record = entry.record
        turns_red = record.with_lapses.traffic_light == "red" != record.judged.traffic_light
        if turns_red or record.lapses.traffic_light == "red":
            wrong.append(entry)
        elif record.lapses.forecasts > LASTING * record.with_lapses.forecasts:
            lasting.append(entry)
    note = "These forecasts came after the fit and were not ready, so the verdict leaves them out."
    cases = [entry.breaches(entry.record.lapses, " lapses") for entry in wrong]
    yield Finding("red" if any(entry.alerts for entry in wrong) else "yellow", "Breached while degraded", cases, note)
    shares = [(entry.record.lapses.forecasts / entry.record.with_lapses.forecasts, entry) for entry in lasting]
    cases = [entry.case(f"{share:.0%} of the time") for share, entry in sorted(shares, key=lambda each: -each[0])]
    yield Finding("yellow", "Often not ready", cases, note)


def _tests(entries: list[_Entry]) -> Iterator[Finding]:
    """Those that stand under Benjamini and Hochberg's bound on the share of false discoveries."""
    tests = [
        (verdict.p_value, name, entry)
        for entry in entries
        if entry.alerts and (result := entry.record.result)
        for name in _FAULTS
        if (verdict := result.tests[name])
    ]
    tests.sort(key=lambda test: test[0])
    standing = max((k for k, (p, *_) in enumerate(tests, 1) if p <= SIGNIFICANCE * k / len(tests)), default=0)
    for name, title in _FAULTS.items():
        own = [(p, entry) for p, test, entry in tests[:standing] if test == name]
        if name == "kupiec":
            few = [entry for _, entry in own if entry.record.judged.breaches < _expected(entry.record)]
            yield Finding("yellow", title, [entry.breaches(entry.record.judged) for entry in few])
        else:
            yield Finding("yellow", title, [entry.case(f"p = {p:.1g}") for p, entry in own])


def _gaps(entries: list[_Entry]) -> Iterator[Finding]:
    unjudged = [entry for entry in entries if entry.record.is_plain and not entry.record.judged.forecasts]
    unjudged.sort(key=lambda entry: (not entry.alerts, entry.name))
    yield Finding("yellow", "Never ready, so not judged", [entry.case(entry.record.last_reason) for entry in unjudged])


def _rest(portfolios: dict[str, PortfolioSection], spreads: dict[str, SpreadSection]) -> Iterator[Finding]:
    over = sorted(((own.over_limit, own.bars, name) for name, own in portfolios.items()), reverse=True)
    cases = [Case("portfolio", name, f"{count:,} of {bars:,} bars") for count, bars, name in over if count]
    yield Finding("red", "VaR over its limit", cases)
    cases = [
        Case("portfolio", name, f"{len(own.notes):,} in the last bar") for name, own in portfolios.items() if own.notes
    ]
    yield Finding("yellow", "Holdings that are not fully measured", cases)
    cases = [
        Case("symbol", name, f"{row.model}: {row.ratio:.2f} of its error")
        for name, section in spreads.items()
        for row in section.standings
        if row.ratio and row.difference and row.difference.rejects and row.difference.statistic > 0
    ]
    yield Finding("yellow", "Spread forecasts that are worse than the random walk", cases)
