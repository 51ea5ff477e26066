# ruff: noqa: F811 (fixtures are imported)
import itertools
import json
from pathlib import Path
from urllib.parse import unquote

import pytest
import zmq
from zmq.auth import load_certificate
from zmq.utils.monitor import recv_monitor_message

from stream.base.errors import InputError, ServiceError
from stream.base.zeromq import topic
from tests.outputs import AWKWARD, bars, make_keys, risk, serve  # noqa: F401

HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


@pytest.fixture
def subscribe():
    context, sockets = zmq.Context(), []
    # The limit only turns a hang into a failure.
    context.linger, context.rcvtimeo = 0, 60_000

    def subscribe(outputs, *prefixes, **options):
        socket = context.socket(zmq.SUB)
        for name, value in options.items():
            setattr(socket, name, value)
        sockets.extend([socket, socket.get_monitor_socket(HANDSHAKES)])
        for prefix in prefixes:
            socket.subscribe(prefix)
        socket.connect(outputs.address)
        return socket

    yield subscribe
    for socket in sockets[::2]:
        socket.disable_monitor()
    context.destroy()


def read(socket):
    _, body = socket.recv_multipart()
    return json.loads(body)


def admitted(socket):
    return recv_monitor_message(socket.get_monitor_socket())["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED


def curve(server, client=None):
    public, secret = load_certificate(client) if client else zmq.curve_keypair()
    return {"curve_serverkey": load_certificate(server)[0], "curve_publickey": public, "curve_secretkey": secret}


def test_a_late_joiner_gets_the_current_value_of_every_topic_and_then_the_next(serve, subscribe):
    outputs = serve()
    outputs.publish(*bars("A", [0.001, 0.002]), risk("B", 0.009))
    socket = subscribe(outputs, b"risk|", b"bar|")
    current = {(m["kind"], m["symbol"]): m for m in (read(socket) for _ in range(3))}
    assert {key: m["seq"] for key, m in current.items()} == {("risk", "A"): 3, ("bar", "A"): 2, ("risk", "B"): 1}
    assert current["bar", "A"]["loss"] == 0.002
    assert all(message["cached"] and message["run"] == outputs.vitals.run for message in current.values())
    outputs.publish(risk("B", 0.01, bar=1))
    following = next(message for message in iter(lambda: read(socket), None) if not message["cached"])
    assert (following["symbol"], following["seq"], following["var"]) == ("B", 2, 0.01)


def test_a_second_joiner_is_greeted_too_and_the_first_can_tell_the_repeat(serve, subscribe):
    outputs = serve()
    outputs.publish(risk("A"))
    first = subscribe(outputs, b"risk|A|")
    greeting = read(first)
    assert read(subscribe(outputs, b"risk|A|")) == greeting
    assert read(first) == greeting


def test_a_symbol_that_has_moved_away_is_not_offered_to_joiners(serve, subscribe):
    outputs = serve()
    outputs.publish(risk("GONE"), risk("HERE"))
    outputs.publisher.forget({"GONE"})
    assert read(subscribe(outputs, b"risk|"))["symbol"] == "HERE"


@pytest.mark.parametrize("symbol", ["A", *AWKWARD])
def test_a_subscription_gets_its_own_symbol_and_no_other(serve, subscribe, symbol):
    outputs, others = serve(), [name for name in ["A", "AAPL", "A.B", "100", *AWKWARD] if name != symbol]
    outputs.publish(*map(risk, others), risk(symbol))
    socket = subscribe(outputs, topic("risk", symbol))
    name, body = socket.recv_multipart()
    assert [unquote(part) for part in name.decode().split("|")] == ["risk", symbol, ""]
    assert json.loads(body)["symbol"] == symbol
    outputs.publish(*map(risk, others), risk(symbol))
    message = read(socket)
    assert (message["symbol"], message["seq"]) == (symbol, 2)


def test_a_subscriber_that_stops_reading_holds_up_nobody_and_sees_the_gap(serve, subscribe):
    outputs, count = serve(zmq_queue=10), 3_000
    outputs.publish(risk("A"))
    slow = subscribe(outputs, b"risk|A|", rcvhwm=1, rcvbuf=4096)
    assert read(slow)["seq"] == 1
    # Far more than the queues and the kernel's buffers hold, so a send that waited would never return.
    outputs.publish(*[risk("A")._replace(drivers=[("x" * 10_000, 0.1)])] * count)
    assert read(subscribe(outputs, b"risk|A|"))["seq"] == count + 1
    seen = [1]
    while seen[-1] <= count + 1:
        if slow.poll(100):
            seen.append(read(slow)["seq"])
        else:
            outputs.publish(risk("A"))
    steps = [later - earlier for earlier, later in itertools.pairwise(seen)]
    assert min(steps) >= 0
    assert max(steps) > 1


def test_curve_admits_only_those_who_have_the_servers_key(serve, subscribe, tmp_path):
    (public, secret), (wrong, _) = make_keys(tmp_path, "server"), make_keys(tmp_path, "other")
    outputs = serve(zmq_key_file=secret)
    refused = [subscribe(outputs, b"", **curve(wrong)), subscribe(outputs, b"")]
    assert read(subscribe(outputs, b"", **curve(public)))["kind"] == "heartbeat"
    assert not any(admitted(socket) or socket.poll(0) for socket in refused)


def test_curve_with_a_folder_of_clients_admits_only_them(serve, subscribe, tmp_path):
    public, secret = make_keys(tmp_path, "server")
    _, listed = make_keys(tmp_path / "clients", "desk")
    outputs = serve(zmq_key_file=secret, zmq_clients_dir=tmp_path / "clients")
    stranger, client = subscribe(outputs, b"", **curve(public)), subscribe(outputs, b"", **curve(public, listed))
    assert admitted(client)
    assert read(client)["kind"] == "heartbeat"
    assert not admitted(stranger)
    assert not stranger.poll(0)


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"zmq_key_file": "absent.key_secret"}, "cannot read the CURVE key absent.key_secret"),
        ({"zmq_key_file": "server.key"}, "server.key holds no secret key"),
        ({"zmq_key_file": "damaged/short.key"}, "short.key holds no CURVE key"),
        ({"zmq_clients_dir": "."}, "needs zmq_key_file"),
        ({"zmq_key_file": "server.key_secret", "zmq_clients_dir": "absent"}, "absent is not a folder with .key"),
        ({"zmq_key_file": "server.key_secret", "zmq_clients_dir": "damaged"}, "short.key holds no CURVE key"),
    ],
)
def test_a_bad_key_is_named(serve, tmp_path, monkeypatch, settings, error):
    monkeypatch.chdir(tmp_path)
    make_keys(tmp_path, "server")
    Path("damaged").mkdir()
    Path("damaged/short.key").write_text('curve\n    public-key = "abcde"\n    secret-key = "abc"\n')
    with pytest.raises(InputError, match=error):
        serve(**settings)


def test_localhost_can_be_bound_by_name(serve, subscribe):
    assert read(subscribe(serve(host="localhost"), b""))["kind"] == "heartbeat"


def test_a_taken_port_is_named(serve):
    port = serve().zmq_port
    with pytest.raises(ServiceError, match=rf"^cannot publish on 127.0.0.1:{port}: .* in use: try --zmq-port$"):
        serve(zmq_port=port)
