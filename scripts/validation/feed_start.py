"""How long `tailwatch run --feed` takes to give the open bar a fitted VaR, for two symbols of a simulated exchange.

With `--first`, it begins with no kernels compiled.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

from tests.exchange import VENUES
from tests.live import Service, wait_until


def processor_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def start(name: str, folder: Path, env: dict[str, str]) -> str:
    venue = VENUES[name]()
    venue.make_past(9 * 86_400, 30)
    venue.keep_trading(0.5)
    began, used, feed = time.monotonic(), processor_seconds(), f"{name}:{','.join(venue.symbols)}"
    monitor = Service(
        folder / "log", "run", "--feed", feed, *venue.flags, "--state-dir", tempfile.mkdtemp(dir=folder), env=env
    )
    try:
        wait_until(lambda: monitor.get("/readyz")[0] == 200 and monitor.statuses("risk") == {"ready"}, "a VaR", 1800)
        took = time.monotonic() - began
        monitor.stop()
    finally:
        monitor.kill()
        venue.close()
    return f"{name}: {took:.0f} s, and {processor_seconds() - used:.0f} s of processor time"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        env = {"NUMBA_CACHE_DIR": f"{folder}/kernels"} if "--first" in sys.argv else {}
        print("To compile,", start("coinbase", Path(folder), env), flush=True)
        for name in VENUES:
            print(start(name, Path(folder), env), flush=True)


if __name__ == "__main__":
    main()
