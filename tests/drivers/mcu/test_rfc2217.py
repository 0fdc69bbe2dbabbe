"""A board behind a serial server, which pyserial's own PortManager plays on loopback."""

import socket
import threading
from contextlib import suppress
from types import SimpleNamespace

import serial
import serial.rfc2217

import station
from judges.benches import edit_bench, live_bench
from judges.plants import CONVERTERS


def bridge(listener, url):
    client, _ = listener.accept()
    client.settimeout(0.002)
    with client, serial.serial_for_url(url, timeout=0) as board, suppress(OSError):
        manager = serial.rfc2217.PortManager(board, SimpleNamespace(write=client.sendall))
        while True:
            with suppress(TimeoutError):
                if not (data := client.recv(4096)):
                    return
                board.write(b"".join(manager.filter(data)))
            client.sendall(b"".join(manager.escape(board.read(4096))))


def test_a_board_is_reached_over_rfc2217(tmp_path):
    with (
        live_bench(tmp_path, CONVERTERS["boost-12v"]) as (path, simulator),
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        threading.Thread(target=bridge, args=(listener, simulator.port), daemon=True).start()
        edit_bench(path, mcu={"port": f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"})
        assert station.status(path).mode == "off"
