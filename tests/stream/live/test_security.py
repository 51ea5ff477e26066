"""TLS and SASL, against a broker that demands them."""

import asyncio
import shutil
import subprocess

import pytest

from scripts.broker import Broker, missing_tools
from stream.kafka.client import connection
from stream.settings.schema import Settings
from tests.live import Site, tailwatch, wait_until
from tests.stream.kafka.oracle import Topic

PASSWORD = "correct-horse-battery"
TICK = '{"symbol": "A", "ts": "2024-03-04T10:00:00Z", "price": 10, "size": 1}\n'


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    if reason := missing_tools() or (None if shutil.which("openssl") else "making a certificate needs openssl"):
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("secure")
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -keyout key.pem -out cert.pem"
    subprocess.run(
        [*certify.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=folder, check=True, capture_output=True
    )
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "cert.pem").read_text())
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "tick.jsonl").write_text(TICK)
    security, login = "org.apache.kafka.common.security", "listener.name.login"
    broker = Broker(
        folder,
        listeners={"MUTUAL": "SSL", "LOGIN": "SASL_SSL"},
        **{
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(folder / "both.pem"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": str(folder / "cert.pem"),
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            f"{login}.plain.sasl.jaas.config": f'{security}.plain.PlainLoginModule required user_desk="{PASSWORD}";',
            f"{login}.scram-sha-256.sasl.jaas.config": f"{security}.scram.ScramLoginModule required;",
            f"{login}.scram-sha-512.sasl.jaas.config": f"{security}.scram.ScramLoginModule required;",
        },
    )
    broker.start(*(f"--add-scram=SCRAM-SHA-{bits}=[name=desk,password={PASSWORD}]" for bits in (256, 512)))
    yield broker
    broker.stop()


def environment(broker, listener, **more):
    settings = {
        "bootstrap": f"127.0.0.1:{broker.ports[listener]}",
        "tls": "true",
        "tls_ca_file": broker.folder / "cert.pem",
    }
    return {f"TAILWATCH_{name.upper()}": str(value) for name, value in (settings | more).items()}


def test_every_way_in_works_and_no_secret_is_logged(secure, tmp_path):
    site, folder = Site(secure.bootstrap, tmp_path, 'models = ["historical"]\nspread_models = []\n'), secure.folder
    ways = [
        environment(secure, "MUTUAL", tls_cert_file=folder / "cert.pem", tls_key_file=folder / "key.pem"),
        environment(secure, "LOGIN", sasl_mechanism="PLAIN", sasl_username="desk", sasl_password=PASSWORD),
        environment(secure, "LOGIN", sasl_mechanism="SCRAM-SHA-256", sasl_username="desk", sasl_password=PASSWORD),
        environment(
            secure,
            "LOGIN",
            sasl_mechanism="SCRAM-SHA-512",
            sasl_username="desk",
            sasl_password_file=folder / "password",
        ),
    ]
    for way in ways:
        tailwatch("produce", folder / "tick.jsonl", "--config", site.config, env=way)
    service = site.run("--state-topic", "state", env=ways[-1])
    try:
        wait_until(lambda: service.metric("ticks_read_total") == 4, "the ticks")
        assert PASSWORD not in service.get("/api/snapshot")[1]
        service.stop()
    finally:
        site.close()
    assert PASSWORD not in service.log


def test_a_wrong_password_gives_one_line_without_it(secure):
    way = environment(secure, "LOGIN", sasl_mechanism="SCRAM-SHA-512", sasl_username="desk", sasl_password="hunter2")
    (line,) = tailwatch("run", env=way, status=1).stderr.splitlines()
    assert "login" in line
    assert "hunter2" not in line


def test_the_reader_gives_what_aiokafkas_consumer_does_behind_sasl_and_tls(secure):
    address, ca = f"127.0.0.1:{secure.ports['LOGIN']}", secure.folder / "cert.pem"
    login = {"sasl_mechanism": "SCRAM-SHA-256", "sasl_username": "desk", "sasl_password": PASSWORD}

    async def check():
        topic = await Topic.create(connection(Settings(bootstrap=address, tls=True, tls_ca_file=ca, **login)))
        await topic.send(3000, compression_type="lz4")
        assert len(await topic.agreed()) == 3000

    asyncio.run(check())
