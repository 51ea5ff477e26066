"""Apache Kafka as one KRaft node on 127.0.0.1, fetched through Maven. It needs only the standard library."""

import fcntl
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tailwatch-kafka"
CLUSTER_ID = "dGFpbHdhdGNoLWxvY2FsMA"


def missing_tools() -> str | None:
    """Why a broker cannot be started here, if it cannot."""
    missing = [name for name, tool in (("Java 17", "java"), ("Maven", "mvn")) if not shutil.which(tool)]
    return f"Apache Kafka needs {' and '.join(missing)}" if missing else None


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fetch() -> Path:
    """The folder of the broker's jars."""
    jars, stamp = CACHE / "jars", CACHE / "pom.xml"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists() or stamp.read_bytes() != POM.read_bytes():
            shutil.rmtree(jars, ignore_errors=True)
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={jars}"]
            subprocess.run(["mvn", "--quiet", "--batch-mode", "--file", str(POM), *goal], check=True)
            shutil.copy(POM, stamp)
    return jars


class Broker:
    def __init__(self, folder: Path, port: int = 0, listeners: dict[str, str] | None = None, **settings: str) -> None:
        """`listeners` adds named ones, each with its security protocol. `settings` go to the broker as they are."""
        self.folder, self.process = folder, None
        protocols = {"PLAIN": "PLAINTEXT", **(listeners or {}), "CONTROLLER": "PLAINTEXT"}
        self.ports = {name: free_port() for name in protocols} | {"PLAIN": port or free_port()}
        self.bootstrap = f"127.0.0.1:{self.ports['PLAIN']}"
        addresses = [f"{name}://127.0.0.1:{port}" for name, port in self.ports.items()]
        self._properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{self.ports['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAIN",
            "listeners": ",".join(addresses),
            "advertised.listeners": ",".join(addresses[:-1]),
            "listener.security.protocol.map": ",".join(f"{name}:{protocol}" for name, protocol in protocols.items()),
            "log.dirs": folder / "data",
            "num.partitions": 4,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            **settings,
        }

    def join(self, first: "Broker") -> None:
        """Be a second node of that one's cluster, from the next start."""
        self._properties |= {
            "process.roles": "broker",
            "node.id": 2,
            "controller.quorum.voters": first._properties["controller.quorum.voters"],
            "listeners": self._properties["advertised.listeners"],
        }

    def start(self, *format_arguments: str) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        config, log = self.folder / "server.properties", self.folder / "kafka.log"
        config.write_text("".join(f"{name}={value}\n" for name, value in self._properties.items()))
        java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{fetch()}/*"]
        with log.open("w") as out:
            if not (self.folder / "data" / "meta.properties").exists():
                tool = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", str(config), *format_arguments]
                subprocess.run([*java, *tool], stdout=out, stderr=out, check=True)
            self.process = subprocess.Popen([*java, "kafka.Kafka", str(config)], stdout=out, stderr=out)
        deadline = time.monotonic() + 180
        while "Kafka Server started" not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                cause = "the port is taken" if "Address already in use" in log.read_text() else f"see {log}"
                raise RuntimeError(f"Kafka did not start on {self.bootstrap}: {cause}")
            time.sleep(0.1)

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(30)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
