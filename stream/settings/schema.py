"""Every setting, with its default and its meaning. `tailwatch init` writes its file from here."""

import datetime as dt
import re
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

from stream.inputs.formats.options import InputOptions

_UNITS = {"ms": 10**6, "s": 10**9, "m": 60 * 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}


def nanoseconds(duration: str) -> int:
    """The length of a duration as the settings write it.

    >>> nanoseconds("250ms")
    250000000
    """
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(ms|s|min|m|h)\s*", duration)
    if not match:
        raise ValueError(f"{duration!r} is not a duration like 250ms, 5s, 5m or 1h")
    return round(float(match[1]) * _UNITS[match[2]])


def seconds(duration: str) -> float:
    """The length of a duration, in seconds."""
    return nanoseconds(duration) / 1e9


def _duration(value: Any) -> str:
    nanoseconds(str(value))
    return value


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}: use a name like America/New_York or UTC") from None
    return name


def _topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{0,200}", name):
        raise ValueError(f"{name!r} is no Kafka topic name: use letters, digits, dots, hyphens and underscores")
    return name


def _pattern(pattern: str) -> str:
    try:
        re.compile(f"(?:{pattern})")
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error.msg}") from None
    return pattern


def _one_feed(value: Any) -> Any:
    feeds = value if isinstance(value, list | tuple) else [value]
    if len(feeds) != 1:
        raise ValueError("one run reads one exchange: `tailwatch feed` sends several into Kafka")
    if not re.fullmatch(r"[^:]+:[^:]+", str(feeds[0])):
        raise ValueError(f"{feeds[0]!r} is not an exchange and its symbols, like coinbase:BTC-USD,ETH-USD")
    return feeds[0]


def _listed(value: Any) -> Any:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


Duration = Annotated[str, BeforeValidator(_duration)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Level = Annotated[float, Field(gt=0.9, lt=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Topic = Annotated[str, AfterValidator(_topic)]
Port = Annotated[int, Field(ge=0, le=65535)]
Currency = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,12}$")]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def setting(default: Any, description: str, example: Any = None, **limits: Any) -> Any:
    """A field with its meaning, and the example that `tailwatch init` shows for it."""
    return Field(default, description=description, examples=None if example is None else [example], **limits)


class Section(BaseModel):
    """A table of settings. It never changes, and refuses names that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class SymbolSettings(Section):
    """What may differ by symbol."""

    calendar: str = setting("24/7", "Trading hours: 24/7, 24/5, or an exchange_calendars code such as XNYS.")
    hours: str | None = setting(None, "Trading hours in `timezone`, in place of `calendar`.", "10:00-14:45")
    timezone: Annotated[str, AfterValidator(_zone)] | None = setting(
        None, "The zone of `hours`, and of times that state none.", "Asia/Dubai"
    )
    weekdays: Annotated[tuple[Weekday, ...], BeforeValidator(_listed)] = setting(
        ("mon", "tue", "wed", "thu", "fri"), "The days on which `hours` apply.", min_length=1
    )
    special_days: dict[dt.date, str] = setting(
        {}, "Dates that differ from the calendar.", {"2027-07-02": "09:30-13:00", "2027-01-09": "closed"}
    )
    price: Literal["last", "median", "mid"] = setting(
        "last", "The price that losses are measured on: last, median or mid. A symbol with no trades uses mid."
    )
    bar: Duration = setting("5m", "The length of a bar, and so the first horizon of VaR.")
    align: Literal["open", "clock"] = setting("open", "Bars are counted from the open, or start at round clock times.")
    sample: Duration = setting("5s", "The time between spread samples. It must divide `bar`.")
    max_gap_bars: int = setting(3, "After more empty bars than this, forecasts are stale and losses restart.", ge=0)
    outlier_floor: float = setting(0.001, "A price within this fraction of its neighbours is no outlier.", gt=0)
    stale_after: Duration | None = setting(None, "When a quote is too old to sample. Unset, it adapts.", "2m")
    models: Names = setting(("desk", "gpd"), "Tail models. Alerts follow `desk`, or else the first.", min_length=1)
    levels: Annotated[tuple[Level, ...], BeforeValidator(_listed)] = setting(
        (0.95, 0.975, 0.99, 0.995), "Confidence levels, above 0.9.", min_length=1
    )
    alert_level: Level = setting(0.99, "The level, among `levels`, that drives warnings and breaches.")
    sides: Annotated[tuple[Literal["long", "short"], ...], BeforeValidator(_listed)] = setting(
        ("long",), "The sides that raise warnings: long, short or both. A negative `position` adds short.", min_length=1
    )
    horizons: Names = setting((), "Beyond the next bar: whole numbers of bars, close, overnight.", ["1h", "close"])
    window: int = setting(10_000, "Bars in a tail model's fit.", ge=100, le=1_000_000)
    first_fit: int = setting(1_000, "Bars before the first fit, or `window` if that is fewer.", ge=100)
    threshold_weeks: int = setting(4, "Weeks behind the rolling threshold and `historical`.", ge=1, le=12)
    threshold_after: int = setting(200, "Bars before the first threshold and forecast.", ge=20)
    refit_every: int = setting(1, "Trading days between refits of the tail models.", ge=1)
    refit_lag: int = setting(2, "Bars from asking for a fit to its taking effect.", ge=1)
    drift: bool = setting(True, "Refit early when losses pass the threshold far too often, or too seldom.")
    covariate_bars: int = setting(78, "Bars behind GARCH-EVT's tick covariates.", ge=6, le=2_000)
    spread_models: Names = setting(("desk", "sharp", "random_walk"), "Spread models. Empty turns spreads off.")
    spread_days: int | None = setting(None, "Days in a spread fit. Unset, 5, or 10 for slow samples.", 5, ge=1, le=60)
    spread_quantile: float = setting(0.95, "The level of a spread forecast's upper quantile.", ge=0.5, lt=1)
    wide_ratio: float = setting(3.0, "A spread is reported as wide from this many times its forecast.", gt=1)
    tick_size: Positive | list[tuple[Annotated[float, Field(ge=0)], Positive]] | None = setting(
        None, "A number, or [from price, tick] bands. Unset, it is inferred.", [[0, 0.001], [1, 0.01]]
    )
    position: Annotated[float, Field(allow_inf_nan=False)] | None = setting(
        None, "Units held, to give VaR in currency. Negative is short.", 10_000
    )
    multiplier: Positive = setting(1.0, "What one unit held gains when the price rises by 1. For pence, 0.01.")
    currency: Currency | None = setting(None, "The currency of prices. At the top, that of portfolios too.", "USD")
    model: dict[str, dict[str, Any]] = setting({}, "Options by tail model.", {"gpd": {"criterion": "aic"}})
    spread_model: dict[str, dict[str, Any]] = setting({}, "Options by spread model.", {"sharp": {}})


class BasketSettings(Section):
    """Symbols whose volatility spillovers are modelled together."""

    members: Names = setting(..., "The symbols.", ["ADIB", "FAB", "PARKIN"])
    model: str = setting("vmem", "The spillover model.")
    every: Annotated[int, Field(ge=1)] | Literal["day"] = setting(1, 'Bars in one observation, or "day".')
    window: int = setting(1_500, "Observations in a fit.")
    first_fit: int = setting(500, "Observations before the first fit.")
    options: dict[str, Any] = setting({}, "The model's options.")


class PortfolioSettings(Section):
    """One portfolio's. It needs none: a row of holdings is enough to name it."""

    currency: Currency | None = setting(None, "The currency of its figures. Unset, its parent's.", "USD")
    limit: Positive | None = setting(None, "The most that its VaR for one bar should be, in that currency.", 25_000)
    holdings: dict[str, float] = setting({}, "Quantities by symbol. Negative is short.", {"AAPL": 1200, "QQQ": -500})


class Settings(SymbolSettings):
    """All the settings. Those of `SymbolSettings` are here the defaults for every symbol."""

    grace: Duration = setting("250ms", "The least that a bar or sample waits for ticks that come out of order.")
    max_grace: Duration = setting("30s", "The most that it waits for a topic's learned delay and jitter.")
    max_stall: Duration = setting("2m", "How long time waits for a feed that has stalled.")
    max_lead: Duration = setting("10s", "A live tick that is stamped further ahead of the clock is rejected.")
    max_age: Duration = setting("60s", "An event older than this is marked `replayed`, and pages nobody.")
    feed_delay: Duration = setting("0s", "The delay of a feed that is delayed by design. Ages are counted from it.")
    max_jump: Duration = setting("60s", "A tick further ahead of its topic than this needs the next to bear it out.")
    closing_wait: Duration = setting("2s", "On Kafka, how long a session's last bar waits for the closing auction.")
    deterministic: bool = setting(False, "Wait for fits and go by the stamps alone, so that runs repeat exactly.")
    covariates: Names = setting((), "Outside covariates to use. Unset, those in the --covariates files.", ["vix"])
    actions: Path | None = setting(None, "A table of splits and dividends, which are no overnight loss.", "actions.csv")
    positions: Path | None = setting(None, "A table of holdings. `run` follows changes to it.", "positions.csv")
    portfolio_window: int = setting(6_000, "Bars in the history that portfolios are tried on.", ge=1_000, le=50_000)
    fx: dict[Currency, Annotated[Positive, Field(strict=True)] | Annotated[str, Field(min_length=1)]] = setting(
        {}, "The symbol that prices each currency, or its fixed rate.", {"EUR": "EURUSD", "AED": 0.2723}
    )
    workers: int = setting(0, "Refit processes. 0 is one for each core, up to four.", ge=0, le=256)
    fit_timeout: Duration = setting("5m", "A fit that takes longer is stopped, and the last good one stands.")

    feed: Annotated[str, BeforeValidator(_one_feed)] | None = setting(
        None, "An exchange and its symbols, for `run` to read in place of Kafka.", "coinbase:BTC-USD,ETH-USD"
    )
    feed_url: str | None = setting(None, "A WebSocket in place of the exchange's own.", "wss://proxy.example/feed")
    candles_url: str | None = setting(None, "A REST API in place of its own.", "https://proxy.example")
    max_frame_bytes: int = setting(16 * 2**20, "A larger frame or reply from an exchange is refused.", ge=1024)

    bootstrap: str = setting("127.0.0.1:9092", "Kafka brokers, separated by commas.")
    group: Topic = setting("tailwatch", "The consumer group. Instances that share it share the work.", min_length=1)
    trades_topic: Topic = setting("trades", "The topic of trades. Empty if there is none.")
    quotes_topic: Topic = setting("quotes", "The topic of quotes. Empty if there is none.")
    topic_pattern: Annotated[str, AfterValidator(_pattern)] | None = setting(
        None, "Read the topics that match this, in place of those two.", "ticks-.*"
    )
    covariates_topic: Topic = setting("covariates", "The topic of outside covariates, read if any are named.")
    positions_topic: Topic = setting("positions", "The topic of holdings. Empty if there is none.")
    events_topic: Topic = setting("tailwatch.events", "Where events go. Empty turns this off.")
    rejected_topic: Topic = setting("tailwatch.rejected", "Where rejected records go. Empty turns this off.")
    baskets_topic: Topic | None = setting(None, "Carries bars to baskets. Unset, GROUP.baskets.", "desk.baskets")
    portfolios_topic: Topic | None = setting(
        None,
        "Carries bars to portfolios. Unset, GROUP.portfolios. Empty turns off portfolios and the sell-off alert.",
        "desk.portfolios",
    )
    symbols_topic: Topic | None = setting(
        None, "Tells the instances where each symbol is. Unset, GROUP.symbols.", "desk.symbols"
    )
    repartition: Literal["auto", "always", "never"] = setting(
        "auto", "Sort ticks by symbol, whatever their keys: auto (once a symbol is on two partitions), always or never."
    )
    partitions: int = setting(4, "Partitions of each topic that Tailwatch has to create.", ge=1)
    start_from: Literal["earliest", "latest"] = setting("earliest", "Where to read from with no checkpoint.")
    session_timeout: Duration = setting("10s", "How long the group waits for a silent instance.")
    stall_after: Duration = setting("30s", "A consumer that makes no progress for this long is rebuilt.")
    tls: bool = setting(False, "Connect to the brokers over TLS.")
    tls_ca_file: Path | None = setting(None, "The authority to trust, in place of the system's.", "ca.pem")
    tls_cert_file: Path | None = setting(None, "A client certificate.", "client.pem")
    tls_key_file: Path | None = setting(None, "Its private key.", "client.key")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = setting(
        None, "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.", "SCRAM-SHA-512"
    )
    sasl_username: str | None = setting(None, "The SASL user.", "tailwatch")
    sasl_password: SecretStr | None = setting(None, "Give this as TAILWATCH_SASL_PASSWORD, or in a file.")
    sasl_password_file: Path | None = setting(None, "A file that holds the SASL password.", "/run/secrets/kafka")
    schema_registry: SecretStr | None = setting(
        None, "The Schema Registry, for Avro and Protobuf. Several are separated by commas.", "http://registry:8081"
    )
    schema_registry_username: str | None = setting(None, "The registry's user, or its API key.", "tailwatch")
    schema_registry_password: SecretStr | None = setting(
        None, "Give this as TAILWATCH_SCHEMA_REGISTRY_PASSWORD, or in a file."
    )
    schema_registry_password_file: Path | None = setting(
        None, "A file that holds the registry's password.", "/run/secrets/registry"
    )
    schema_registry_ca_file: Path | None = setting(None, "The authority to trust for the registry.", "ca.pem")

    state_dir: Path = setting(Path("tailwatch-state"), "The folder for checkpoints.")
    state_topic: Topic | None = setting(
        None, "A compacted topic for checkpoints, in place of the folder. Several machines need it.", "tailwatch.state"
    )
    checkpoint_every: Duration = setting("30s", "The time between checkpoints.")

    host: str = setting("127.0.0.1", "The address that HTTP and ZeroMQ bind to.")
    http_port: Port = setting(9464, "The port of the page, metrics and health. 0 picks a free one.")
    http_token: SecretStr | None = setting(None, "Give this as TAILWATCH_HTTP_TOKEN, or in a file.")
    http_token_file: Path | None = setting(None, "A file with the token that HTTP asks for.", "/run/secrets/http")
    zmq_port: Port = setting(5556, "The port that ZeroMQ publishes on. 0 picks a free one.")
    zmq_queue: int = setting(50_000, "Messages kept for a slow subscriber, before it starts to miss them.", ge=1)
    zmq_key_file: Path | None = setting(
        None, "The server's CURVE secret key. Turns encryption on.", "server.key_secret"
    )
    zmq_clients_dir: Path | None = setting(None, "A folder of the only CURVE public keys to admit.", "clients")
    log_format: Literal["text", "json"] = setting("text", "How logs are written: text or json.")

    input: InputOptions = Field(default_factory=InputOptions)
    baskets: dict[str, BasketSettings] = Field(default_factory=dict)
    portfolios: dict[str, PortfolioSettings] = Field(default_factory=dict)
    symbols: dict[str, dict[str, Any]] = Field(default_factory=dict)
