"""How fast a binary block arrives when every byte of it is a line feed, and when none is.

The low level of a gate signal can sit on code 10. The peer is pyvisa's own `query_binary_values`,
on the same loopback socket. Run: python -m benchmarks.binary_blocks
"""

import time
from collections.abc import Callable

import pyvisa

from drivers.sim.scpi import Instrument, block, serving
from drivers.visa import Session

SIZE = 8_000_000
PEER_SIZE_OF_LINE_FEEDS = 100_000  # It would take minutes over the whole.


def megabytes_a_second(read: Callable[[], bytes], expected: bytes, repeats: int) -> float:
    """By the reading thread's CPU time, at best."""
    best = float("inf")
    for _ in range(repeats):
        started = time.thread_time()
        data = read()
        best = min(best, time.thread_time() - started)
        assert data == expected
    return len(expected) / best / 1e6


def main() -> None:
    instrument = Instrument("STATION,BLOCKS,0,1.0")
    with serving(instrument):
        ours = Session(instrument.resource)
        peer = pyvisa.ResourceManager("@py").open_resource(
            instrument.resource, read_termination="\n", write_termination="\n", timeout=60_000
        )

        def speed(read: Callable[[], bytes], data: bytes, repeats: int = 9) -> float:
            instrument.on(":DATA?", lambda: block(data))
            return megabytes_a_second(read, data, repeats)

        def read_ours() -> bytes:
            return ours.block(":DATA?")

        def read_peer() -> bytes:
            return peer.query_binary_values(":DATA?", datatype="s", container=bytes)

        rows = {
            "station": (speed(read_ours, b"U" * SIZE), speed(read_ours, b"\n" * SIZE)),
            "pyvisa": (
                speed(read_peer, b"U" * SIZE, 3),
                speed(read_peer, b"\n" * PEER_SIZE_OF_LINE_FEEDS, 1),
            ),
        }
    print(f"{'MB/s':8} {'other bytes':>12} {'line feeds':>12} {'ratio':>8}")
    for name, (plain, line_feeds) in rows.items():
        print(f"{name:8} {plain:12.4g} {line_feeds:12.4g} {line_feeds / plain:8.2g}")


if __name__ == "__main__":
    main()
