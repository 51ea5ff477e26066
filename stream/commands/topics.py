"""A command's help, with its flags grouped by topic."""

from typing import Any

from typer.core import TyperCommand

OTHER = "Options"
TOPICS = {
    "Tail models": "prices returns losses predictors lag levels threshold-window models sides horizons "
    "actions covariates",
    "Spread models": "spreads day-length spread-models spread-days sample tick-size",
    "Spillover models": "members",
    "Portfolios": "positions",
    "Fitting": "option horizon scaling window first refit-every backtest forecasts workers history history-format",
    "Hours and bars": "calendar hours timezone bar price",
    "Reading the input": "format symbol time ticks columns date-order time-of-day encoding decimal exchange "
    "condition-filter merge-trades stamps dates",
    "Live feed": "feed feed-url candles-url feed-delay deterministic",
    "Kafka": "bootstrap schema-registry group topic records events-topic repartition",
    "Checkpoints": "state-dir state-topic",
    "Network": "host http-port url http-token-file zmq-port server-key client-key",
}
"""A flag has the same topic in every command. One that is not listed comes first, under `OTHER`."""

_TOPIC_OF = {f"--{flag}": topic for topic, flags in TOPICS.items() for flag in flags.split()}


class GroupedCommand(TyperCommand):
    """Typer groups flags only in its boxed help, which is slower to load and cuts long lines short."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Typer's own would show a hidden argument, and write a list's dots twice."""
        arguments = [each for each in self.get_params(ctx) if each.param_type_name == "argument" and each.metavar]
        return ["[OPTIONS]", *(str(each.metavar) if each.required else f"[{each.metavar}]" for each in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", OTHER, *TOPICS)}
        for parameter in self.get_params(ctx):
            row = parameter.get_help_record(ctx)
            if row and parameter.param_type_name == "argument":
                sections["Arguments"].append((row[0].partition(" <")[0], row[1]))  # Without its Python type.
            elif row:
                sections[_TOPIC_OF.get(parameter.opts[0], OTHER)].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
