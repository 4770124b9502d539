"""A network link to a broker that can be made slow, be cut, or lead elsewhere: a TCP relay on loopback."""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator

from .process import HOST, free_port


class Link:
    """Clients connect to `port`. It runs until this process ends."""

    def __init__(self, target: int) -> None:
        self.target, self.port = target, free_port()
        # For each connection, towards the client. Zero is no limit.
        self.bytes_per_second = 0
        self.clients: set[socket.socket] = set()
        self.listener = socket.create_server((HOST, self.port))
        # It holds a port on which nothing listens.
        self.dead_end = socket.socket()
        self.dead_end.bind((HOST, 0))
        threading.Thread(target=self.serve, daemon=True).start()

    @contextlib.contextmanager
    def slowed(self, bytes_per_second: int) -> Iterator[None]:
        self.bytes_per_second = bytes_per_second
        try:
            yield
        finally:
            self.bytes_per_second = 0

    def lead_to(self, target: int) -> None:
        """Ends the connections that it has."""
        self.target = target
        for client in self.clients.copy():
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    @contextlib.contextmanager
    def cut(self) -> Iterator[None]:
        target = self.target
        self.lead_to(self.dead_end.getsockname()[1])
        try:
            yield
        finally:
            self.lead_to(target)

    def serve(self) -> None:
        while True:
            client, _ = self.listener.accept()
            threading.Thread(target=self.relay, args=(client,), daemon=True).start()

    def relay(self, client: socket.socket) -> None:
        self.clients.add(client)
        with client, contextlib.suppress(OSError), socket.create_connection((HOST, self.target)) as broker:
            requests = threading.Thread(target=self.copy, args=(client, broker, False), daemon=True)
            requests.start()
            self.copy(broker, client, True)
            requests.join()
        self.clients.discard(client)

    def copy(self, source: socket.socket, sink: socket.socket, is_limited: bool) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                rate = self.bytes_per_second if is_limited else 0
                data = source.recv(max(rate // 100, 1) if rate else 1 << 16)
                if not data:
                    break
                sink.sendall(data)
                if rate:
                    time.sleep(len(data) / rate)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
