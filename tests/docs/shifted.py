"""`tailwatch` on a wall clock that is set forward as a drill begins, so that a test need not wait for a bar to end.

The shift is kept in the file that CLOCK_FILE names, for the producer and the monitor to share.
"""

import mmap
import os
import sys
import time
from pathlib import Path

SECONDS_TO_THE_CLOSE = 30


def main():
    with Path(os.environ["CLOCK_FILE"]).open("r+b") as file:
        shift, real = memoryview(mmap.mmap(file.fileno(), 8)).cast("q"), time.time_ns
    time.time_ns, time.time = lambda: real() + shift[0], lambda: (real() + shift[0]) / 1e9

    from stream import cli

    if sys.argv[1] == "produce":
        from stream.commands import produce

        def shift_to_now(first, last, now, speed, bar, shift_to_now=produce.shift_to_now):
            shift[0] = (-SECONDS_TO_THE_CLOSE * 10**9 - now) % bar
            return shift_to_now(first, last, time.time_ns(), speed, bar)

        produce.shift_to_now = shift_to_now
    cli.main()


if __name__ == "__main__":
    main()
