"""A client of Confluent's Schema Registry, and of those that speak its protocol. No message holds the password."""

import asyncio
import base64
import math
import re
import ssl
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import aiohttp
import orjson

from stream.base.errors import InputError, ServiceError
from stream.inputs.batch import Refusal
from stream.inputs.formats import formats
from stream.inputs.payloads.frames import Schemas, shown
from stream.inputs.payloads.schema import Schema
from stream.inputs.records import avro_columns
from stream.inputs.records.values import schema_ids
from stream.settings.schema import Settings
from stream.settings.sources import secret

REQUEST_SECONDS = 4.0
SECOND_LOOK_SECONDS = 0.5
"""A replica may not yet know a schema that was registered a moment ago."""
UNKNOWN_SECONDS = 60.0
"""An id that the registry lacks is asked for again after this long."""
_LARGEST_REPLY, _MOST_REFERENCES = 16 * 2**20, 500
_ADDRESS = re.compile(r"(https?://)(?:(.*)@)?((?:[\w.-]+|\[[\da-f:]+\])(?::\d{1,5})?(?:/[^\s?#]*)?)", re.IGNORECASE)


class RegistryDown(ServiceError):
    """It has said neither what a schema is, nor that there is none."""


class _Absent(Exception):
    """The registry is there, and has no such thing."""


class _Address(NamedTuple):
    url: str
    """With no user or password."""
    headers: dict[str, str]


class Registry:
    """Fills `schemas`. With no address set, it finds nothing missing."""

    def __init__(self, settings: Settings) -> None:
        self._addresses = _addresses(settings)
        self._tls = _tls(settings) if any(each.url.startswith("https") for each in self._addresses) else True
        self.schemas = Schemas(settings.input, formats.named(settings.input))
        self._unknown: dict[bytes, float] = {}
        """When each id that it lacks was last asked for, the earliest first."""

    def missing(self, polls: Iterable[Sequence[Any]]) -> set[bytes]:
        """The ids to fetch before these records are read."""
        if not self._addresses:
            return set()
        ids, long_ago = set().union(*map(schema_ids, polls)), time.monotonic() - UNKNOWN_SECONDS
        return {each for each in ids if each not in self.schemas.known or self._unknown.get(each, math.inf) < long_ago}

    async def fetch(self, ids: Iterable[bytes]) -> None:
        """Learn each schema, or that there is none. Raises RegistryDown if no address will say."""
        ids = set(ids)
        for _ in self._addresses if ids else ():
            try:
                return await self._fetch_from(self._addresses[0], sorted(ids))
            except RegistryDown as error:
                failure = error
                self._addresses = [*self._addresses[1:], self._addresses[0]]
        if ids:
            raise failure

    async def _fetch_from(self, address: _Address, ids: list[bytes]) -> None:
        connector, timeout = aiohttp.TCPConnector(ssl=self._tls), aiohttp.ClientTimeout(REQUEST_SECONDS)
        async with aiohttp.ClientSession(connector=connector, timeout=timeout, headers=address.headers) as http:
            server = _Server(http, address.url)
            absent = {each: why for each in ids if (why := await self._learn(server, each))}
            if absent.keys() - self._unknown.keys():
                await asyncio.sleep(SECOND_LOOK_SECONDS)
                absent = {each: why for each in absent if (why := await self._learn(server, each))}
        now = time.monotonic()
        for each in [each for each, asked in self._unknown.items() if asked < now - 10 * UNKNOWN_SECONDS]:
            del self._unknown[each], self.schemas.known[each]
        for each, why in absent.items():
            self._unknown[each] = now
            self.schemas.refuse(each, Refusal("unknown_schema", f"the schema registry at {address.url} has no {why}"))

    async def _learn(self, server: "_Server", schema_id: bytes) -> str | None:
        """Returns what the registry lacks, if anything."""
        try:
            schema = await server.schema(schema_id)
        except _Absent as absent:
            return str(absent)
        await asyncio.to_thread(self.schemas.add, schema_id, schema)  # The first of its kind imports a library.
        if schema_id in self.schemas.flat:
            await asyncio.to_thread(avro_columns.warm_up)
        self._unknown.pop(schema_id, None)
        return None


class _Server:
    def __init__(self, http: aiohttp.ClientSession, url: str) -> None:
        self._http, self._url = http, url

    async def schema(self, schema_id: bytes) -> Schema:
        name = shown(schema_id)
        reply = await self._entry(f"/schemas/{'guids' if schema_id[0] else 'ids'}/{name}", f"schema {name}")
        references: dict[str, str] = {}
        await self._follow(reply, references, set())
        return Schema(reply.get("schemaType") or "AVRO", reply["schema"], tuple(references.items()))

    async def _follow(self, reply: dict[str, Any], found: dict[str, str], begun: set[str]) -> None:
        for reference in reply.get("references") or ():
            name, subject, version = (str(reference.get(key)) for key in ("name", "subject", "version"))
            if name not in begun and len(begun) < _MOST_REFERENCES:
                begun.add(name)
                path = f"/subjects/{quote(subject, safe='')}/versions/{quote(version, safe='')}?deleted=true"
                inner = await self._entry(path, f"version {version} of {subject}, which a schema refers to")
                await self._follow(inner, found, begun)
                found[name] = inner["schema"]

    async def _entry(self, path: str, what: str) -> dict[str, Any]:
        status, reply = await self._get(path)
        if status == 200 and isinstance(reply, dict) and isinstance(reply.get("schema"), str):
            return reply
        # Any server says 404 to a wrong address, and that must not cost a topic's records.
        code = str(reply.get("error_code")) if isinstance(reply, dict) else ""
        if status == 404 and (re.fullmatch(r"404\d\d", code) or isinstance((await self._get("/subjects"))[1], list)):
            raise _Absent(what)
        if status in (401, 403):
            raise self._down(f"refused the login ({status}): check schema_registry_username and its password")
        if status >= 500 or status == 429:
            raise self._down(f"answered {status}")
        raise self._down(f"answered {status} with no schema: check the address")

    async def _get(self, path: str) -> tuple[int, Any]:
        try:
            async with self._http.get(self._url + path, allow_redirects=False) as response:
                body = bytearray()
                while len(body) < _LARGEST_REPLY and (chunk := await response.content.readany()):
                    body += chunk
        except TimeoutError:
            raise self._down(f"gave no answer in {REQUEST_SECONDS:g} s") from None
        except aiohttp.ClientSSLError:
            raise self._down("failed the TLS handshake: check the address, and schema_registry_ca_file") from None
        except (aiohttp.ClientError, OSError) as error:
            raise self._down(f"cannot be reached ({type(error).__name__})") from None
        try:
            return response.status, orjson.loads(body)
        except ValueError:
            return response.status, None

    def _down(self, what: str) -> RegistryDown:
        return RegistryDown(f"the schema registry at {self._url} {what}")


def _addresses(settings: Settings) -> list[_Address]:
    text, user = secret(settings.schema_registry, None), settings.schema_registry_username
    password = secret(settings.schema_registry_password, settings.schema_registry_password_file)
    found = []
    for part in re.split(r",\s*(?=https?://)", text.strip()) if text else ():
        if not (match := _ADDRESS.fullmatch(part)):
            raise InputError("schema_registry is no address such as http://registry:8081")
        own_user, _, own_password = map(unquote, (match[2] or "").partition(":"))
        if password and not (user or own_user):
            raise InputError("the schema registry's password needs schema_registry_username")
        login = base64.b64encode(f"{user or own_user}:{password or own_password}".encode()).decode()
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        headers |= {"Authorization": f"Basic {login}"} if user or own_user else {}
        found.append(_Address(match[1].lower() + match[3].rstrip("/"), headers))
    return found


def _tls(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.schema_registry_ca_file)
        if settings.tls_cert_file:
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, password="")
    except OSError as error:
        raise InputError(
            f"schema_registry_ca_file or tls_cert_file cannot be used: {error.strerror or error}"
        ) from None
    return context
