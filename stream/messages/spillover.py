"""A basket's event as a `spillover` message."""

import math

import numpy as np

from estimators.arrays import Floats
from operators.events import Spillover
from stream.messages.schema import Link, Member, SpilloverMessage, header


def spillover_message(event: Spillover) -> SpilloverMessage:
    """The interval that has just closed, with the forecast for the one to come under `next`."""
    links = event.network.links if event.network else ()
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
        "links": [Link(source=link.source, target=link.target, weight=link.weight) for link in links],
        "next": {
            "status": event.next.status,
            "reason": event.next.reason,
            "mu": dict(zip(event.members, _numbers(event.next.mu), strict=True)),
        },
    }


def _members(event: Spillover) -> list[Member]:
    network, unknown = event.network, np.full(len(event.members), np.nan)
    roles = (network.sending, network.receiving, network.pressure) if network else (unknown,) * 3
    figures = zip(*map(_numbers, (event.forecast.mu, event.actual, *roles)), strict=True)
    return [
        Member(symbol=name, mu=mu, actual=actual, missing=why, sending=sending, receiving=receiving, pressure=pressure)
        for name, why, (mu, actual, sending, receiving, pressure) in zip(
            event.members, event.missing, figures, strict=True
        )
    ]


def _numbers(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
