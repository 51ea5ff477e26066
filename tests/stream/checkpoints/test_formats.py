"""A checkpoint of every format opens, and gives the forecasts that the code which wrote it gave next."""

import pytest

from operators.reconfigure import reconfigure
from stream.checkpoints.envelope import VERSION
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.stream.checkpoints.carry_on import FIXTURES, carry_on, flights, restore, restore_portfolios, sequel

NAMES = sorted(path.name.removesuffix(".tar.xz") for path in FIXTURES.glob("*.tar.xz"))
STORED, REFITTED = 1e-7, 1e-2
"""Relative tolerances. Another processor rounds otherwise, and an optimiser may then stop elsewhere."""
IMPROVED, ROUGHLY, OUTLINE = ("tail", "spillover"), 0.4, {"outcome", "cause", "observations", "var", "es", "mu"}
"""A fit that was in flight is made by today's estimator. In these families, that has changed: so only the outline of
what rests on such a fit is compared, and roughly."""
FAMILIES = {"risk": "tail", "spread": "spread", "spillover": "spillover"}


def leaves(value, path=()):
    if isinstance(value, dict):
        for name, item in value.items():
            if name not in ("reason", "replayed"):
                yield from leaves(item, (*path, name))
    elif isinstance(value, list):
        yield (*path, "length"), len(value)
        for index, item in enumerate(value):
            yield from leaves(item, (*path, index))
    else:
        yield path, value


def differences(expected, found, unfinished=()):
    """The expected values that are absent or wrong. Fields and kinds that have been added since are passed over."""
    by_id, refitted = {message["id"]: message for message in found["messages"]}, {}
    for message in expected["messages"]:
        if message["kind"] == "fit" and (key := fit_key(message)) in unfinished:
            refitted[key] = message["time"]
    for message in expected["messages"]:
        values = dict(leaves(by_id.get(message["id"], {})))
        for path, value in leaves(message):
            tolerance = REFITTED if rests_on(refitted, message, path) else STORED
            if tolerance == REFITTED and fit_key(message)[0] in IMPROVED:
                if OUTLINE.isdisjoint(path) or (message["kind"] == "fit" and len(path) > 1):
                    continue
                tolerance = ROUGHLY
            wanted = pytest.approx(value, rel=tolerance, abs=tolerance / 1e4) if type(value) is float else value
            if values.get(path, "absent") != wanted:
                yield message["id"], path, value, values.get(path, "absent")
    kinds, ids = ({message[field] for message in expected["messages"]} for field in ("kind", "id"))
    yield from ((name, "unexpected") for name, each in by_id.items() if each["kind"] in kinds and name not in ids)
    yield from (
        (name, expected[name], found[name]) for name in expected if name != "messages" and found[name] != expected[name]
    )


def fit_key(message):
    return message.get("family") or FAMILIES.get(message["kind"]), message["symbol"], message.get("model")


def rests_on(refitted, message, path):
    family, symbol, model = fit_key(message)
    since = refitted.get((family, symbol, path[1] if path[0] == "models" else model))
    return since is not None and (message.get("time") or message["end"]) >= since


def test_every_format_has_a_fixture():
    assert {f"v{version}" for version in range(1, VERSION + 1)} <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_it_carries_on_as_its_writer_did(name, tmp_path):
    then, (ticks, baskets) = sequel(name), restore(name, tmp_path)
    unfinished = {key for key, flight in flights(ticks, baskets).items() if flight.result is None}
    plan = Plan(Settings(**then["settings"]))
    found = carry_on(ticks, baskets, plan, then["records"], portfolios=restore_portfolios(tmp_path))
    assert list(differences(then["outcome"], found, unfinished))[:10] == []


@pytest.mark.parametrize("name", NAMES)
def test_its_fits_stand_under_the_present_defaults(name, tmp_path):
    then, (ticks, baskets) = sequel(name), restore(name, tmp_path)
    plan, in_flight = Plan(Settings(**then["settings"])), set(flights(ticks, baskets))
    for code in ticks.monitor.instruments:
        reconfigure(ticks.monitor, code, plan.config)
    assert in_flight <= set(flights(ticks, baskets))
    standing = {"messages": then["outcome"]["messages"][: len(ticks.monitor.instruments)]}
    assert list(differences(standing, carry_on(ticks, baskets, plan, {}, fit=False)))[:10] == []


def test_the_short_side_and_horizons_can_be_turned_on_in_a_released_checkpoint(tmp_path):
    then, (ticks, baskets) = sequel("v1"), restore("v1", tmp_path)
    plan = Plan(Settings(**then["settings"], sides="long,short", horizons="30m,close"))
    for code in ticks.monitor.instruments:
        reconfigure(ticks.monitor, code, plan.config)
    found = carry_on(ticks, baskets, plan, then["records"], fit=False)["messages"]
    risks = [message for message in found if message["kind"] == "risk"]
    assert len(risks) > 6
    for risk in risks:
        half_hour = risk["horizons"]["30m"]
        assert 1.5 < half_hour["var"] / risk["var"] < 8
        assert 1.5 < half_hour["short"]["var"] / risk["short"]["var"] < 8
