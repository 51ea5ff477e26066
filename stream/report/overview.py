"""All symbols together: each model, side and horizon, and how many alarms chance alone would raise."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

from estimators.backtests.verdict import Verdict
from stream.report.reasons import merged
from stream.report.spread_section import SpreadSection
from stream.report.tail import Ranking, Standing
from stream.report.track import Record, SetApart, Tally


@dataclass(frozen=True, slots=True)
class Pool:
    """The records of one model, side, horizon and level: one for each symbol."""

    records: list[Record]

    @property
    def first(self) -> Record:
        return self.records[0]

    def total(self, tally: str) -> Tally:
        """Of the records' `judged`, `others`, `lapses` or `with_lapses`."""
        return Tally.total(getattr(record, tally) for record in self.records)

    @property
    def lights(self) -> dict[str, int]:
        found = Counter(record.judged.traffic_light for record in self.records)
        return {"green": found["green"], "yellow": found["yellow"], "red": found["red"]}

    @property
    def by_chance(self) -> float:
        """The yellow and red lights to expect of right forecasts."""
        return sum(record.false_alarm for record in self.records)

    @property
    def shortfall_ratio(self) -> float | None:
        """The mean over the symbols."""
        return _mean(result.shortfall_ratio for record in self.records if (result := record.result))

    @property
    def rejections(self) -> dict[str, int]:
        """By test."""
        found: dict[str, int] = defaultdict(int)
        for result in filter(None, (record.result for record in self.records)):
            for name, verdict in result.tests.items():
                found[name] += bool(verdict and verdict.rejects)
        return found

    @property
    def apart(self) -> list[SetApart]:
        groups = [group for record in self.records for group in record.apart]
        found = []
        for status in dict.fromkeys(group.status for group in groups):
            same, alike = [group for group in groups if group.status == status], defaultdict(list)
            texts, kinds = merged(tuple(group.reason for group in same))
            for kind, group in zip(kinds.tolist(), same, strict=True):
                alike[texts[kind]].append(group)
            for text, own in alike.items():
                rows, tally = sum(group.rows for group in own), Tally.total(group.tally for group in own)
                found.append(SetApart(status, text, rows, tally))
        return found

    def to_json(self) -> dict[str, Any]:
        tallies = {name: asdict(self.total(name)) for name in ("judged", "others", "with_lapses")}
        named = {name: getattr(self.first, name) for name in ("model", "side", "horizon", "level")}
        return named | tallies | {"lights": self.lights, "not_green_by_chance": self.by_chance}


@dataclass(frozen=True, slots=True)
class Rival:
    """One model against one benchmark on one side, over the symbols that have both."""

    model: str
    side: str
    benchmark: str
    standings: list[Standing]
    wins: int
    """The symbols on which it ranks first."""

    def mean(self, ratio: str) -> float | None:
        """Of one of the standings' ratios."""
        return _mean(getattr(standing, ratio) for standing in self.standings)

    @property
    def worst(self) -> float | None:
        return max((each.with_lapses for each in self.standings if each.with_lapses is not None), default=None)

    @property
    def tally(self) -> Tally:
        return Tally.total(Tally(standing.bars, standing.breaches) for standing in self.standings)

    @property
    def differences(self) -> tuple[int, int]:
        return better_and_worse(standing.difference for standing in self.standings)


@dataclass(frozen=True, slots=True)
class SpreadRival:
    """One spread model against the random walk. The figures are over the symbols on which it was ready."""

    model: str
    symbols: int
    ratio: float | None
    worst: float | None
    differences: tuple[int, int]
    saving: float | None


def pools(symbols: Iterable[list[Record]]) -> list[Pool]:
    """By horizon and side, and then with the models in their symbols' order."""
    alike = defaultdict(list)
    for records in symbols:
        for record in records:
            alike[record.model, record.side, record.horizon, record.level].append(record)
    return sorted(map(Pool, alike.values()), key=lambda pool: max(record.order for record in pool.records))


def rivals(rankings: Iterable[Ranking]) -> list[Rival]:
    """By side and benchmark, best first."""
    alike, wins = defaultdict(list), Counter[tuple[str, str, str]]()
    for ranking in rankings:
        for standing in ranking.standings if ranking.standings[1:] else ():
            alike[key := (standing.record.model, standing.record.side, ranking.benchmark)].append(standing)
            wins[key] += standing is ranking.standings[0] and standing.with_lapses is not None
    found = [Rival(*key, standings, wins[key]) for key, standings in alike.items()]
    return sorted(found, key=lambda rival: (rival.side, rival.benchmark, rival.mean("with_lapses") or float("inf")))


def spread_rivals(sections: Iterable[SpreadSection]) -> list[SpreadRival]:
    """Best first."""
    alike, found = defaultdict(list), []
    for section in sections:
        for row in section.standings:
            alike[row.model].append(row)
    for model, rows in alike.items():
        ratios = [row.ratio for row in rows if row.ratio is not None]
        differences = better_and_worse(row.difference for row in rows)
        saving = _mean(row.saving.mean for row in rows)
        found.append(SpreadRival(model, len(rows), _mean(ratios), max(ratios, default=None), differences, saving))
    return sorted(found, key=lambda rival: (rival.ratio is None, rival.ratio))


def better_and_worse(differences: Iterable[Verdict | None]) -> tuple[int, int]:
    """How many Diebold-Mariano tests reject, in each direction."""
    signs = [verdict.statistic < 0 for verdict in differences if verdict and verdict.rejects]
    return sum(signs), len(signs) - sum(signs)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
