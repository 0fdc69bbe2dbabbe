"""The test rig behind a loopback socket or a pseudo-terminal, on a line that a test can disturb."""

import os
import select
import socket
import threading
import time
from contextlib import suppress


class Served:
    """`uplink` and `downlink` change the bytes on their way to and from the board."""

    def __init__(self, rig, terminal=None):
        self.rig = rig
        self.uplink = self.downlink = lambda data: data
        self.steps_a_turn = 300
        self.lock = threading.RLock()
        self._terminal = terminal
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._clients = []
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def stop(self):
        self._stopping = True
        self._thread.join()
        for connection in (self._listener, *self._clients):
            connection.close()

    def _serve(self):
        terminals = [] if self._terminal is None else [self._terminal]
        while not self._stopping:
            ready, _, _ = select.select([self._listener, *self._clients, *terminals], [], [], 0.002)
            with self.lock:
                for source in ready:
                    self._attend(source)
                self.rig.poll(int(time.monotonic() * 1000))
                self.rig.run(self.steps_a_turn)

    def _attend(self, source):
        if source is self._listener:
            self._clients.append(source.accept()[0])
        elif source is self._terminal:
            os.write(source, self._answer(os.read(source, 4096)))
        else:
            with suppress(ConnectionError):
                if data := source.recv(4096):
                    source.sendall(self._answer(data))
                    return
            self._clients.remove(source)
            source.close()

    def _answer(self, data):
        answer = self.rig.exchange(self.uplink(data))
        if answer is None:
            self.rig.power_up()
        return self.downlink(answer or b"")
