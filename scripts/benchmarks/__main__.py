"""Run benchmarks by name, and print each row of the table as it is measured."""

import argparse
import logging
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from importlib import import_module

from scripts.benchmarks import commands, horizons, latency, portfolios, restart, throughput
from scripts.benchmarks.bench import Bench
from scripts.benchmarks.measure import HEADER, Row, show
from scripts.benchmarks.trees import working
from scripts.benchmarks.warm_market import WarmMarket

Part = Callable[[Bench], Iterable[Row]]


def prepare(bench: Bench) -> list[Row]:
    """Compile both trees and write the warm checkpoints. All that is kept, and it needs no quiet machine."""
    working()
    count = bench.symbols
    markets = [(4,), (count,), (count, throughput.PARTITIONS), (count, 1, bench.bar_ms), (10 * count,)]
    for market in markets:
        print(WarmMarket(*market).checkpoint, file=sys.stderr)
    return []


def _alone(module: str) -> Part:
    return lambda bench: import_module(f"scripts.benchmarks.{module}").run()


_TARGETS = throughput.plain, throughput.lz4, throughput.single, throughput.repartitioned, latency.latency
TARGETS: dict[str, Part] = {
    part.__name__: part
    for part in (
        *_TARGETS,
        throughput.avro,
        commands.panel,
        commands.us,
        restart.restart,
        restart.scale,
        horizons.horizons,
        portfolios.portfolios,
        portfolios.portfolio_latency,
    )
}
OTHERS: dict[str, Part] = {"frameworks": throughput.frameworks, "packed": throughput.packed} | {
    name: _alone(name) for name in ("replay", "decoding", "scrape", "gpd", "garch", "alqr", "spread", "spillover")
}
PARTS = TARGETS | OTHERS | {"prepare": prepare}
GROUPS = {"targets": list(TARGETS), "all": [*TARGETS, *OTHERS]}


def main() -> None:
    """A part that fails does not stop the rest."""
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", default=["targets"], help=", ".join([*GROUPS, *PARTS]))
    parser.add_argument("--symbols", type=int, default=500)
    parser.add_argument("--boundaries", type=int, default=200, choices=range(1, 301), metavar="N", help="of `latency`")
    parser.add_argument("--bar-ms", type=int, default=800, choices=(400, 800, 1000, 2000), help="in `latency`")
    options = parser.parse_args()
    names = [name for given in options.names for name in GROUPS.get(given, [given])]
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    logging.getLogger("aiokafka").setLevel(logging.ERROR)  # A new topic has no leader at first.
    print(HEADER, flush=True)
    failed = []
    with Bench(options.symbols, options.boundaries, options.bar_ms) as bench:
        for name in names:
            started = time.monotonic()
            try:
                show(PARTS[name](bench))
            except Exception:
                traceback.print_exc()
                failed.append(name)
            print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    sys.exit(f"These failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
