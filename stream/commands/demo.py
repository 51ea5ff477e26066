"""`tailwatch demo`: a simulated market through the real core, pool and outputs."""

import asyncio
import itertools
import time
from collections import Counter
from typing import get_args

from rich.console import Console
from rich.markup import escape

from operators.events import Breach, Event, LimitChange, Night, PortfolioRisk, RiskBlock
from operators.market.horizons import OVERNIGHT
from stream.base.service import loading, serve
from stream.inputs import Batch
from stream.live.outputs import live_outputs
from stream.messages.horizons import overnight_message
from stream.messages.schema import RiskMessage
from stream.messages.tail import breach_message
from stream.outputs.board import Board
from stream.outputs.freshness import Supply
from stream.outputs.publisher import Publisher
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.simulator import BAR_NS, BOOK, HISTORY_BARS, NAMES, Market
from stream.settings.resolve import Plan
from stream.settings.schema import BasketSettings, PortfolioSettings, Settings, Weekday

STEP_SECONDS = 0.05
BARS_TO_CLOSE, NIGHT_BARS = 12, 4
"""If nights are asked for, the market closes for a short while, and soon enough to be seen."""
BASKET = BasketSettings(members=NAMES, first_fit=1_000, options={"criterion": "bic"})
PORTFOLIOS = {name: PortfolioSettings(holdings=held) for name, held in BOOK.items()} | {
    "desk": PortfolioSettings(limit=7_000)
}

console = Console(highlight=False, soft_wrap=True)


def demo(settings: Settings, seconds: float | None, speed: float) -> None:
    """Show a simulated market at `speed` times real time, for `seconds` or until stopped."""
    # The market is the simulator's, whatever the settings say of a real one.
    market: dict[str, object] = {
        "calendar": "24/7",
        "hours": None,
        "bar": "5m",
        "special_days": {},
        "symbols": {},
        "refit_every": 5,
        "feed_delay": "0s",
        "multiplier": 1.0,
        "currency": "USD",
        "fx": {},
        "portfolios": PORTFOLIOS,
    }
    if OVERNIGHT in settings.horizons:
        closes = (time.time_ns() // BAR_NS + BARS_TO_CLOSE) * BAR_NS
        hours = f"{_clock(closes + NIGHT_BARS * BAR_NS)}-{_clock(closes)}"
        market |= {"hours": hours, "timezone": "UTC", "weekdays": get_args(Weekday)}
    plan = Plan(settings.model_copy(update=market | {"baskets": {"DEMO": BASKET}}))
    serve(lambda: _demo(plan, seconds, speed))


async def _demo(plan: Plan, seconds: float | None, speed: float) -> None:
    async with live_outputs(plan) as publisher, RefitPool(plan.workers, plan.fit_timeout) as pool:
        console.print(f"[bold]Tailwatch demo[/], on a simulated market at {speed:g} times real time")
        console.print(f"  Page     {publisher.page}\n  Metrics  {publisher.page}metrics")
        own_port = publisher.fanout.address.rpartition(":")[2]
        port = "" if own_port == str(Settings().zmq_port) else f" --zmq-port {own_port}"
        console.print(f"  ZeroMQ   {publisher.fanout.address}  (try `tailwatch watch{port}`)")
        pool.start_workers()
        history = Board(plan)
        pipeline = Pipeline(plan, pool, history.recall)
        portfolios, vitals = pipeline.hold(plan.holdings), publisher.vitals
        vitals.ticks, vitals.refit_backlog = (
            lambda: pipeline.counts() + Counter(read=pipeline.read),
            lambda: pool.backlog,
        )
        bars = HISTORY_BARS + 4 * NIGHT_BARS * (OVERNIGHT in plan.settings.horizons)
        market = Market(pipeline.monitor.symbols, time.time_ns() - bars * BAR_NS)
        # Its clock is the market's, which runs fast.
        publisher.freshness.clock, publisher.freshness.by_wall = lambda: market.time, False
        console.print(f"Warming the models on {HISTORY_BARS:,} bars. The first start also compiles them.")
        with loading():
            await pipeline.feed(Batch(market.until(market.time + bars * BAR_NS + BAR_NS // 2), [], {}))
        publisher.adopt(history, [*history.rows, *history.baskets])
        for row in publisher.board.rows.values():
            console.print(_forecast(row.latest["risk"]))
        _print_links(publisher)
        publisher.board.portfolios.rows, publisher.board.portfolios.monitor = history.portfolios.rows, portfolios
        for standing in portfolios.standing():
            _show(standing, publisher)

        pipeline.stop_waiting_for_fits()
        pipeline.emit = lambda event: _show(event, publisher)
        vitals.phase, started, origin = "live", time.monotonic(), market.time
        market.plan_sell_offs(announce=lambda: console.print("[bold red]A simulated sell-off begins.[/]"))
        for step in itertools.count(1):
            if seconds is not None and time.monotonic() - started >= seconds:
                break
            await pipeline.feed(Batch(market.until(origin + int(step * STEP_SECONDS * speed * 1e9)), [], {}))
            vitals.progress()
            await asyncio.sleep(max(started + step * STEP_SECONDS - time.monotonic(), 0))


def _show(event: Event, publisher: Publisher) -> None:
    publisher.publish(event, Supply())
    publisher.flush()
    if type(event) is PortfolioRisk and event.limit:
        sizes = f"VaR {event.var[event.alert]:,.0f} {event.currency} against a limit of {event.limit:,.0f}"
        console.print(f"{_clock(event.interval.start)}  The long-short book: {sizes}")
    elif type(event) is LimitChange:
        change = "[bold red]limit[/]  {} has passed its limit" if event.over else "{} is back under its limit"
        console.print(f"{_clock(event.risk.time)}  {change.format(event.risk.portfolio)}")
    elif type(event) is Breach:
        breach = breach_message(event)
        sizes = f"lost {1e4 * breach['loss']:.0f} bp against a VaR of {1e4 * breach['var']:.0f} bp"
        name = breach["symbol"] + " short" * (event.side == "short")
        console.print(f"{_clock(breach['time'])}  [bold red]breach[/]  {name} {sizes}")
    elif type(event) is Night:
        night = overnight_message(event)
        sizes = f"moved {-1e4 * night['loss']:+.0f} bp against a VaR of {1e4 * night['var']:.0f} bp"
        console.print(f"{_clock(night['time'])}  [bold]overnight[/]  {night['symbol']} {sizes}")
    elif type(event) is RiskBlock and NAMES[-1] in event.symbols:
        risks = [row.latest["risk"] for row in publisher.board.rows.values()]
        line = "  ".join(f"{risk['symbol']} {1e4 * risk['var']:3.0f}" for risk in risks)
        console.print(f"{_clock(event.interval.start)}  {100 * risks[0]['level']:g}% VaR in bp  {line}")


def _forecast(risk: RiskMessage) -> str:
    sizes = f"{100 * risk['level']:g}% VaR {1e4 * risk['var']:3.0f} bp, ES {1e4 * risk['es']:3.0f} bp"
    return f"  {risk['symbol']:8} {risk['model']} is {risk['status']}: {sizes} {escape(risk['reason'] or '')}"


def _print_links(publisher: Publisher) -> None:
    links = [link for basket in publisher.board.baskets.values() for link in basket["links"]]
    found = ", ".join(f"{link['source']} to {link['target']} ({link['weight']:.2f})" for link in links)
    console.print(f"  Spillovers found: {found or 'none'}. The planted one is {NAMES[0]} to {NAMES[1]}.")


def _clock(time_ns: int) -> str:
    return time.strftime("%H:%M", time.gmtime(time_ns / 1e9))
