"""A basket's event as a `spillover` message."""

import math

import numpy as np

from estimators.arrays import Floats
from estimators.spillover import Network
from operators.events import Spillover
from stream.messages.schema import Link, Member, SpilloverMessage, header


def spillover_message(event: Spillover) -> SpilloverMessage:
    """The interval that has just closed, with the forecast for the one to come under `next`."""
    return {
        **header("spillover", event.basket, event.start),
        "kind": "spillover",
        "start": event.start,
        "end": event.end,
        "restated": False,
        "model": event.model,
        "status": event.forecast.status,
        "reason": event.forecast.reason,
        "members": _members(event),
        "links": links_of(event.network, event.responses) if event.network else [],
        "next": {
            "status": event.next.status,
            "reason": event.next.reason,
            "mu": dict(zip(event.members, _numbers(event.next.mu), strict=True)),
        },
    }


def links_of(network: Network, responses: Network | None) -> list[Link]:
    """Each link of A + B, with its part in A."""
    found = {(source, target): weight for source, target, weight in (responses.links if responses else ())}
    otherwise = 0.0 if responses else None
    return [
        Link(source=source, target=target, weight=weight, response=found.get((source, target), otherwise))
        for source, target, weight in network.links
    ]


def _members(event: Spillover) -> list[Member]:
    network, responses, unknown = event.network, event.responses, np.full(len(event.members), np.nan)
    roles = (network.sending, network.receiving, network.pressure) if network else (unknown,) * 3
    at_once = (responses.sending, responses.receiving) if responses else (unknown,) * 2
    figures = zip(*map(_numbers, (event.forecast.mu, event.actual, *roles, *at_once)), strict=True)
    return [
        Member(
            symbol=name,
            mu=mu,
            actual=actual,
            missing=why,
            sending=sending,
            receiving=receiving,
            pressure=pressure,
            sending_response=sending_response,
            receiving_response=receiving_response,
        )
        for name, why, (mu, actual, sending, receiving, pressure, sending_response, receiving_response) in zip(
            event.members, event.missing, figures, strict=True
        )
    ]


def _numbers(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
