"""`tailwatch replay`: the core over files."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from operators.features.covariates import Outside
from operators.market.horizons import BAR
from operators.portfolio.coverage import listed
from operators.portfolio.holdings import Holding
from stream.base.errors import InputError
from stream.results.folder import ReplayFiles
from stream.results.provenance import provenance
from stream.runtime.history import feed_files, load_actions, load_holdings, load_outside
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.reading.files import Reading
from stream.runtime.scout import Scout
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


def replay(settings: Settings, files: list[Path], out: Path, covariate_files: list[Path]) -> None:
    """Replay the files into `out`, and say how it went."""
    started = time.perf_counter()
    summary = asyncio.run(run_replay(settings, files, out, covariate_files))
    rejected = ", ".join(f"{count:,} {reason}" for reason, count in summary["rejected"].items()) or "none"
    outcomes = ", ".join(f"{count:,} {name}" for name, count in Counter(f["outcome"] for f in summary["fits"]).items())
    print(
        f"Read {summary['read']:,} ticks in {time.perf_counter() - started:.1f} s and accepted {summary['accepted']:,}."
    )
    print(f"Rejected: {rejected}.")
    print(f"{summary['bars']:,} bars, {summary['breaches']:,} breaches. Fits: {outcomes or 'none'}.")
    if events := Counter(event["event"] for event in summary["market_events"]):
        print(f"Market events: {', '.join(f'{count:,} {name}' for name, count in events.most_common())}.")
    for line in _verdicts(summary):
        print(line)
    print(f"The report is {out / 'report.html'}")
    for text in warnings_in(summary):
        logging.warning("%s", text)


def _verdicts(summary: dict[str, Any]) -> Iterator[str]:
    """Of the next bar, for each model and side and for each portfolio."""
    for pool in summary["overall"]:
        if pool["horizon"] == BAR:
            lights = ", ".join(f"{count:,} {light}" for light, count in pool["lights"].items() if count)
            judged = pool["judged"] | {"traffic_light": pool["judged"]["traffic_light"] or lights}
            yield _verdict(f"{pool['model']}, {pool['side']}", pool["level"], judged, [pool["others"]])
    for name, horizons in summary["portfolio_backtests"].items():
        own = horizons[BAR]
        result: dict[str, Any] = next((each for each in own["levels"] if each["level"] == own["alert_level"]), {})
        verdict = _verdict("Judged", own["alert_level"], result | {"forecasts": own["observations"]}, own["not_judged"])
        yield f"Portfolio {name}: {summary['portfolios'].get(name, {}).get('breaches', 0):,} breaches. {verdict}"
    if titles := [f"{finding['title'].split(':')[0]} ({len(finding['cases']):,})" for finding in summary["attention"]]:
        yield f"Needs attention: {'; '.join(titles)}."


def _verdict(name: str, level: float, judged: dict[str, Any], others: list[dict[str, Any]]) -> str:
    text = f"{name}: no ready forecast."
    if count := judged["forecasts"]:
        breaches, light = judged["breaches"], judged["traffic_light"]
        text = (
            f"{name}: {breaches:,} breaches in {count:,} ready {100 * level:g}% VaRs ({breaches / count:.2%}), {light}."
        )
    if count := sum(each["forecasts"] for each in others):
        breaches = sum(each["breaches"] for each in others)
        text += f" Not judged: {breaches:,} in {count:,} ({breaches / count:.2%})."
    return text


def warnings_in(summary: dict[str, Any]) -> list[str]:
    """What the user should hear of the input, whether or not they read the summary."""
    unread = [f"Some rows could not be read, such as: {row['detail']}" for row in summary["unreadable"][:1]]
    return [*unread, *(summary["warning"] or "").splitlines()]


async def run_replay(
    settings: Settings, files: list[Path], out: Path, covariate_files: list[Path], label: Callable[[str], str] = str
) -> dict[str, Any]:
    """All that the command and `tailwatch.replay` share: from the settings to the summary."""
    outside, names = load_outside(covariate_files, settings.input)
    plan = Plan(settings, names, load_actions(settings))
    async with RefitPool(plan.workers, plan.fit_timeout) as pool:
        pool.start_workers()
        return await replay_files(plan, pool, files, out, outside, covariate_files, label)


async def replay_files(
    plan: Plan,
    pool: RefitPool,
    files: list[Path],
    out: Path,
    outside: Outside,
    covariate_files: Sequence[Path] = (),
    label: Callable[[str], str] = str,
) -> dict[str, Any]:
    """Write the results to `out`, and return the summary. `label` gives the name that the user knows a file by."""
    reading = Reading(files, plan)
    reading.fit_bars()
    plan = reading.plan
    pipeline = Pipeline(plan, pool, lambda event: results.add(event), outside)
    pipeline.monitor.explains = False
    pipeline.scout = Scout(plan, pool, pipeline.monitor.symbols, outside)
    holdings, notes = load_holdings(plan)
    if holdings:
        pipeline.hold(holdings).watches_market = False
    try:
        out.mkdir(parents=True, exist_ok=True)
        results = ReplayFiles(out, plan.outside)
    except OSError as error:
        raise InputError(f"--out {out}: {error.strerror}: choose a folder that can be written") from None
    origin = provenance(plan.settings, (file.source.path for file in reading.files), covariate_files, label)
    unreadable, warnings = await feed_files(pipeline, reading, "Replaying")
    counts = pipeline.counts()
    instruments = pipeline.monitor.state.instruments.values()
    return results.close(
        {
            **origin,
            "read": pipeline.read,
            "accepted": counts["accepted"],
            "rejected": {reason: count for reason, count in counts.most_common() if reason != "accepted"},
            "unreadable": [{"reason": reject.reason, "detail": label(reject.detail)} for reject in unreadable],
            "warning": label("\n".join([*warnings, *notes, *_unpriced(holdings, pipeline)])) or None,
            "headline": next(iter(plan.configs()[0].tail.models)),
            "timezones": {each.symbol: each.config.bars.calendar.timezone for each in instruments},
        }
    )


def _unpriced(holdings: list[Holding], pipeline: Pipeline) -> list[str]:
    """A misspelt symbol, or a file that was left out."""
    missing = sorted({row.symbol for row in holdings if row.quantity} - pipeline.monitor.symbols.codes.keys())
    text = f"No price was read for {len(missing):,} of the symbols held, so no VaR covers them: {listed(missing)}"
    return [text] if missing else []
