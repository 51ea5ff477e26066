"""The Grafana dashboards. `python -m deploy.grafana.build` writes them to dashboards/."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.panels import BASIS_POINTS, TICKS, board, chart, choice, figure, listing, network

FOLDER = Path(__file__).with_name("dashboards")


def _horizons(selector: str, by: str) -> dict[str, str]:
    def own(metric: str, also: str = "") -> str:
        return f"max by ({by}{also}) (tailwatch_horizon_{metric}{selector})"

    return {"VaR, bp": f"1e4 * {own('var')}", "ES, bp": f"1e4 * {own('es')}", "_": own("status", ", status")}


def desk() -> Dashboard:
    def each(metric: str, side: str = "") -> str:
        return f'max by (symbol) (tailwatch_{metric}{{side="{side}"}})'

    ranking = {
        "VaR, bp": f"1e4 * {each('headline_var')}",
        "ES, bp": f"1e4 * {each('headline_es')}",
        "Short side's VaR, bp": f"1e4 * {each('headline_var', 'short')}",
        "Last loss, bp": f"1e4 * {each('bar_loss')}",
        "Breaches in 12 bars": each("recent_breaches"),
        "Spread, ticks": each("spread_ticks"),
        "_": "max by (symbol, status) (tailwatch_forecast_status)",
    }
    # Chosen at the end of the range, or every symbol that was ever among them would be drawn.
    riskiest = 'topk(8, max by (symbol) (tailwatch_headline_var{side=""} @ end()))'
    together = {
        "Breached {{side}}": "sum by (side) (tailwatch_worst_bar_breaches)",
        "Expected {{side}}": "sum by (side) (tailwatch_worst_bar_expected_breaches)",
        "Warns above {{side}}": "1.25 + tailwatch:broad_breaches",
    }
    alerts = (
        'max by (severity, alertname, symbol, side, portfolio) (ALERTS{alertstate="firing", alertname=~"Tailwatch.*"})'
    )
    market = {
        "Loss": "1e4 * max(tailwatch_equal_weighted_loss)",
        "Pages above": "3.25e4 * max(tailwatch_equal_weighted_var)",
    }
    statuses = {"{{status}}": "sum by (status) (tailwatch_forecast_status)"}
    panels = [
        figure("Symbols trading", "sum(tailwatch_market_open)"),
        figure("Instances not live", "sum(1 - tailwatch_ready)", red_from=1),
        figure("Highest VaR", "1e4 * max(tailwatch_headline_var)", BASIS_POINTS),
        figure("Median VaR", "1e4 * quantile(0.5, tailwatch_headline_var)", BASIS_POINTS),
        figure("Breaches in 12 bars", "sum(tailwatch_recent_breaches)"),
        figure("Pages firing", 'count(ALERTS{alertstate="firing", severity="critical"}) or vector(0)', red_from=1),
        listing("Symbols by risk", ranking, 14).height(14),
        listing("Alerts", {"_": alerts}, 10).height(14),
        chart("The highest VaRs", {"{{symbol}}": f"1e4 * {each('headline_var')} and {riskiest}"}, BASIS_POINTS, 12),
        chart("Breaches in one bar", together, span=12, note="The worst bar of the last five minutes."),
        chart("All symbols together", market, BASIS_POINTS, 12, "An equal-weighted book's worst bar of five minutes."),
        chart("Forecasts by status", statuses, span=12),
        listing("Horizons by risk", _horizons("", "symbol, horizon, side"), 24),
    ]
    return board("desk", "desk", panels)


def symbol() -> Dashboard:
    def own(metric: str, by: str = "symbol", also: str = "") -> str:
        return f'max by ({by}) (tailwatch_{metric}{{symbol="$symbol"{also}}})'

    def by_model(metric: str, factor: str = "") -> dict[str, str]:
        return {"{{model}} {{side}}": factor + own(metric, "model, side")}

    losses = {name: "1e4 * " + own(f"bar_{name.lower()}") for name in ("Loss", "VaR", "ES")}
    night = {name: "1e4 * " + own(f"overnight_{name.lower()}") for name in ("Loss", "VaR")}
    by_level = {"{{model}} {{level}} {{side}}": "1e4 * " + own("var", "model, level, side")}
    by_horizon = {"{{horizon}} {{side}}": "1e4 * " + own("horizon_var", "horizon, side")}
    long = ', side=""'
    spreads = {
        "Quoted": own("spread_ticks"),
        "Forecast": own("spread_forecast_ticks"),
        "Upper quantile": own("spread_upper_ticks"),
    }
    record = {
        "Breached, %": "100 * " + own("breach_ratio", "model, side"),
        "Bars": own("coverage_bars", "model, side"),
        "Kupiec p": own("coverage_p_value", "model, side", ', test="kupiec"'),
        "Conditional p": own("coverage_p_value", "model, side", ', test="conditional"'),
    }
    panels = [
        figure("Status", own("forecast_status", "status"), text="{{status}}"),
        figure("Model", own("headline_model", "model"), text="{{model}}"),
        figure("VaR", "1e4 * " + own("headline_var", also=long), BASIS_POINTS),
        figure("ES", "1e4 * " + own("headline_es", also=long), BASIS_POINTS),
        figure("VaR with half the spread", "1e4 * " + own("liquidity_var", also=long), BASIS_POINTS),
        figure("Breaches in 12 bars", own("recent_breaches"), red_from=3),
        chart("Loss against VaR and ES", losses, BASIS_POINTS, 16, "Each closed bar, with what was forecast for it."),
        chart("VaR by model and level", by_level, BASIS_POINTS),
        chart("Tail scale σ", by_model("tail_scale", "1e4 * "), BASIS_POINTS),
        chart("Tail shape k", by_model("tail_shape")),
        chart("What drives VaR", {"{{predictor}}": own("risk_driver", "predictor", long)}, note="0.1 adds about 10%."),
        chart("Spread", spreads, TICKS),
        chart("Spread intensity λ", by_model("spread_lambda"), TICKS),
        chart("Spread intensity over its usual level, μ", by_model("spread_mu")),
        listing("Chosen predictors", {"_": own("predictor_selected", "model, predictor")}),
        listing("Record at the alert level", record),
        chart("VaR by horizon and side", by_horizon, BASIS_POINTS, note="For the horizons that are asked for."),
        listing("Horizons now", _horizons('{symbol="$symbol"}', "horizon, side"), 8),
        chart("The last night", night, BASIS_POINTS, note="A long position's loss. The VaR serves both sides."),
    ]
    return board("symbol", "symbol", panels).with_variable(choice("symbol", "tailwatch_market_open"))


def portfolios() -> Dashboard:
    def each(metric: str) -> str:
        return f"max by (portfolio) (tailwatch_portfolio_{metric})"

    def own(metric: str, by: str = "portfolio") -> str:
        return f'max by ({by}) (tailwatch_portfolio_{metric}{{portfolio="$portfolio"}})'

    ranking = {
        "VaR": each("var"),
        "Of limit, %": f"100 * {each('var')} / {each('limit')}",
        "ES": each("es"),
        "Running loss": each("running_loss"),
        "Uncovered": each("uncovered"),
        "_": "max by (portfolio, status) (tailwatch_portfolio_status)",
    }
    lines = {"Running loss": own("running_loss"), "VaR": own("var"), "ES": own("es"), "Limit": own("limit")}
    panels = [
        figure("Status", own("status", "status"), text="{{status}}"),
        figure("VaR", own("var"), "short"),
        figure("Of its limit", f"{own('var')} / {own('limit')}", "percentunit", red_from=1),
        figure("ES", own("es"), "short"),
        figure("Running loss", own("running_loss"), "short"),
        figure("Holdings left out", own("uncovered"), red_from=1),
        chart("Running loss against VaR and the limit", lines, span=14),
        listing("All portfolios", ranking, 10),
        chart("The largest parts of VaR", {"{{holding}}": own("contribution", "holding")}, note="A hedge is negative."),
        chart("Parts of VaR by child", {"{{child}}": own("child_contribution", "child")}),
        chart("VaR beyond the bar", {"{{horizon}}": own("horizon_var", "horizon")}),
        chart("Value", {"Gross": own("gross"), "Net": own("net")}, span=12),
        chart("Loss in each closed bar", {"Loss": own("bar_loss")}, span=12),
    ]
    return board("portfolios", "portfolios", panels).with_variable(choice("portfolio", "tailwatch_portfolio_status"))


def spillovers() -> Dashboard:
    def own(metric: str, by: str = "symbol") -> str:
        return f'max by ({by}) (tailwatch_spillover_{metric}{{basket="$basket"}})'

    links = own("link", "source, target")
    panels = [
        figure("Status", own("status", "status"), text="{{status}}").span(8),
        figure("Links", f"count({links})").span(8),
        figure("Strongest sender", f"topk(1, {own('sending')} > 0)", text="{{symbol}}").span(8),
        network("Who moves whom", links),
        listing("Links", {"Weight": links}, 6),
        listing("Members", {"Sending": own("sending"), "Receiving": own("receiving")}, 6),
        chart("Expected volatility μ", {"{{symbol}}": "1e4 * " + own("mu")}, BASIS_POINTS, 12),
        chart("Link weights", {"{{source}} to {{target}}": links}, span=12),
    ]
    return board("spillovers", "spillovers", panels).with_variable(choice("basket", "tailwatch_spillover_status"))


def service() -> Dashboard:
    def rate(metric: str, by: str = "instance") -> dict[str, str]:
        return {"{{" + by + "}}": f"sum by ({by}) (rate(tailwatch_{metric}_total[$__rate_interval]))"}

    def level(metric: str, by: str = "instance") -> dict[str, str]:
        return {"{{" + by + "}}": f"sum by ({by}) (tailwatch_{metric})"}

    def by_feed(metric: str) -> dict[str, str]:
        return {"{{topic}} {{partition}}": f"max by (topic, partition) (tailwatch_feed_{metric})"}

    ages = {"{{kind}}": "max by (kind) (tailwatch_event_age_seconds)"}
    losing = "count(count by (symbol) (tailwatch_symbol_rejected_ratio)) or vector(0)"
    fits = {"{{family}} {{outcome}}": "sum by (family, outcome) (tailwatch_fits_total)"}
    panels = [
        figure("Instances live", "sum(tailwatch_ready)"),
        figure("Instances down", 'sum(1 - up{job="tailwatch"})', red_from=1),
        figure("Symbols", "sum(tailwatch_symbols)"),
        figure("Worst lag", "max(tailwatch_consumer_lag_seconds)", "s", red_from=5),
        figure("Oldest checkpoint", "max(tailwatch_checkpoint_age_seconds)", "s", red_from=600),
        figure("Failed refits", "count(tailwatch_fit_failed) or vector(0)", red_from=1),
        figure("Problems", "sum(tailwatch_problem)", red_from=1),
        figure("Feeds stalled", "sum(tailwatch_feed_stalled)", red_from=1),
        figure("Worst feed delay", "max(tailwatch_feed_delay_seconds)", "s", red_from=10),
        figure("Longest grace", "max(tailwatch_feed_grace_seconds)", "s", red_from=5),
        figure("Oldest event", "max(tailwatch_event_age_seconds)", "s", red_from=60),
        figure("Symbols losing ticks", losing, red_from=1),
        chart("Feed delay", by_feed("delay_seconds"), "s", note="How long after their stamps ticks usually come."),
        chart("Grace", by_feed("grace_seconds"), "s", note="How long a bar or sample waits for its ticks."),
        chart("Feed silence", by_feed("silence_seconds"), "s"),
        chart("Event age", ages, "s", note="The oldest message of each kind in the last 30 seconds."),
        chart("Problems", level("problem", "problem"), note="The instances that report each."),
        chart("Stalls", by_feed("stalled"), note="1 while a feed is silent for far longer than usual."),
        chart("Ticks accepted", rate("ticks_accepted"), "cps"),
        chart("Ticks rejected", rate("ticks_rejected", "reason"), "cps"),
        chart("Records unread", level("consumer_lag_records", "topic")),
        chart("Lag", level("consumer_lag_seconds"), "s"),
        chart("Event loop delay", level("loop_delay_seconds"), "s"),
        chart("Output unconfirmed", level("output_backlog_bytes"), "bytes"),
        chart("Refits since the start", fits | {"delayed": "sum(tailwatch_fits_delayed_total)"}),
        chart("Refits queued or running", level("refit_backlog")),
        chart("Incidents since the start", level("incidents_total", "incident")),
        chart("Checkpoint age", level("checkpoint_age_seconds", "shard"), "s"),
        chart("Processor", rate("process_cpu_seconds"), "percentunit", note="Without the refit workers."),
        chart("Memory", level("process_resident_memory_bytes"), "bytes", note="Without the refit workers."),
    ]
    return board("service", "service", panels)


def files() -> dict[str, str]:
    """The JSON of each dashboard, by file name."""
    built = {f"{make.__name__}.json": make().build() for make in (desk, symbol, portfolios, spillovers, service)}
    return {name: json.dumps(each, cls=JSONEncoder, indent=1, sort_keys=True) + "\n" for name, each in built.items()}


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text)
