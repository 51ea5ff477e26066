"""Connecting to the brokers, and making sure of the topics."""

import asyncio
import contextlib
import functools
import logging
import ssl
from collections.abc import AsyncIterator
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError as KafkaError
from aiokafka.errors import TopicAlreadyExistsError, for_code
from aiokafka.partitioner import murmur2

from stream.base.errors import InputError, ServiceError
from stream.settings.schema import Settings
from stream.settings.sources import secret

CONNECT_SECONDS = 15


def connection(settings: Settings) -> dict[str, Any]:
    """The arguments that every aiokafka client takes. They hold the password, so never log them."""
    for address in settings.bootstrap.split(","):
        host, colon, port = address.strip().rpartition(":")
        if not address.strip() or "/" in address or (colon and not (host and port.isdecimal() and int(port) < 65536)):
            raise InputError(f"--bootstrap: {address!r} is not like 127.0.0.1:9092")
    arguments: dict[str, Any] = {
        "bootstrap_servers": [address.strip() for address in settings.bootstrap.split(",")],
        "client_id": "tailwatch",
        "security_protocol": ("SASL_" if settings.sasl_mechanism else "") + ("SSL" if settings.tls else "PLAINTEXT"),
        "ssl_context": _tls(settings),
    }
    if settings.sasl_mechanism:
        password = secret(settings.sasl_password, settings.sasl_password_file)
        if not (settings.sasl_username and password):
            raise InputError("SASL needs sasl_username, and TAILWATCH_SASL_PASSWORD or sasl_password_file")
        arguments["sasl_mechanism"] = settings.sasl_mechanism
        arguments |= {"sasl_plain_username": settings.sasl_username, "sasl_plain_password": password}
    return arguments


def _tls(settings: Settings) -> ssl.SSLContext | None:
    files = [file for file in (settings.tls_ca_file, settings.tls_cert_file, settings.tls_key_file) if file]
    if not settings.tls:
        if files:
            raise InputError(f"{files[0]} is given for TLS, but TLS is off: set tls = true")
        return None
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
        if settings.tls_cert_file:
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, password="")
    except OSError as error:
        raise InputError(f"cannot load {', '.join(map(str, files))} for TLS: {error.strerror}") from None
    return context


@contextlib.asynccontextmanager
async def admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    """A client for questions about topics. Any failure to get an answer becomes a ServiceError."""
    client = AIOKafkaAdminClient(**connection(settings))
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            await client.start()
        async with asyncio.timeout(4 * CONNECT_SECONDS):
            yield client
    except (KafkaError, OSError) as error:
        raise ServiceError(unreachable(settings, error)) from None
    finally:
        with contextlib.suppress(KafkaError, OSError, AttributeError):
            await client.close()


def unreachable(settings: Settings, error: BaseException) -> str:
    if "Authentication" in type(error).__name__ or "Sasl" in type(error).__name__:
        return f"Kafka at {settings.bootstrap} refused the login: check the SASL mechanism, user and password"
    secure = settings.tls or settings.sasl_mechanism
    advice = (
        "check --bootstrap, the certificates and the login" if secure else "check --bootstrap, or run scripts/kafka"
    )
    return f"cannot reach Kafka at {settings.bootstrap} ({type(error).__name__}): {advice}"


def never_passes(error: BaseException) -> bool:
    """Whether trying again is pointless until someone changes the broker's permissions or limits."""
    return "Authorization" in type(error).__name__ or "TooLarge" in type(error).__name__


async def partition_counts(client: AIOKafkaAdminClient) -> dict[str, int]:
    return {topic["topic"]: len(topic["partitions"]) for topic in await client.describe_topics()}


async def ensure_topic(
    client: AIOKafkaAdminClient, name: str, partitions: int, config: dict[str, str] | None = None
) -> int:
    """Create the topic if it is missing, and return how many partitions it has."""
    if count := (await partition_counts(client)).get(name):
        return count
    cluster = await client.describe_cluster()
    topic = NewTopic(name, partitions, min(len(cluster["brokers"]), 3), topic_configs=config or {})
    _, code, *_ = (await client.create_topics([topic])).topic_errors[0]
    if code and for_code(code) is not TopicAlreadyExistsError:
        raise ServiceError(f"the topic {name} is missing, and Kafka will not create it ({for_code(code).__name__})")
    if not code:
        logging.info("Created the topic %s with %d partition%s", name, partitions, "s" * (partitions > 1))
    while not (count := (await partition_counts(client)).get(name)):
        await asyncio.sleep(0.1)
    return count


async def ensure_tick_topics(client: AIOKafkaAdminClient, settings: Settings) -> dict[str, int]:
    """The topics of quotes and trades, created alike if they are missing, with their partition counts."""
    names, existing = (
        [name for name in (settings.quotes_topic, settings.trades_topic) if name],
        await partition_counts(client),
    )
    if not names:
        raise InputError("trades_topic and quotes_topic are both empty: name one, or set topic_pattern")
    partitions = next((existing[name] for name in names if name in existing), settings.partitions)
    counts = {name: await ensure_topic(client, name, partitions) for name in names}
    check_equal_partitions(counts)
    return counts


def check_equal_partitions(counts: dict[str, int]) -> None:
    if len(set(counts.values())) > 1:
        fewest, most = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
        raise InputError(
            f"the topic {fewest} has {counts[fewest]} partitions and {most} has {counts[most]}, "
            "so a symbol's trades and quotes would not meet: give them the same number"
        )


async def is_compacted(client: AIOKafkaAdminClient, name: str) -> bool:
    resource = ConfigResource(ConfigResourceType.TOPIC, name, {"cleanup.policy": None})
    (response,) = await client.describe_configs([resource])
    # Where we may not see the settings, there are no entries, and the operator is taken at their word.
    return all(entry[1] == "compact" for found in response.resources for entry in found[4])


@functools.lru_cache(maxsize=65_536)
def partition_of(key: bytes, partitions: int) -> int:
    """As Kafka's own producer chooses."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions


async def stop_client(client: Any) -> None:
    """Stop a consumer or producer, which may be the very thing that is stuck."""
    stopping = asyncio.ensure_future(client.stop())
    stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
    if not (await asyncio.wait([stopping], timeout=3))[0]:
        stopping.cancel()
        with contextlib.suppress(Exception):
            await asyncio.wait_for((getattr(client, "client", None) or client._client).close(), 1)
