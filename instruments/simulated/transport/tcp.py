"""Serve an instrument on a loopback socket."""

import math
import select
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from instruments.simulated.transport.connection import Connection, Port

LOOPBACK = "127.0.0.1"
POLL_S = 0.02

Conversation = Callable[[socket.socket, Port, threading.Event], None]


@contextmanager
def listening(port: Port, converse: Conversation) -> Iterator[int]:
    """Give each client a thread until the block ends. Yields the TCP port, which the OS picks."""
    stopping = threading.Event()
    clients: dict[socket.socket, threading.Thread] = {}

    def attend(client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            converse(client, port, stopping)

    def accept(listener: socket.socket) -> None:
        while not stopping.is_set():
            if select.select([listener], [], [], POLL_S)[0]:
                with suppress(ConnectionError):
                    client = listener.accept()[0]
                    clients[client] = threading.Thread(target=attend, args=(client,), daemon=True)
                    clients[client].start()

    with socket.create_server((LOOPBACK, 0)) as listener:
        acceptor = threading.Thread(target=accept, args=(listener,), daemon=True)
        acceptor.start()
        try:
            yield listener.getsockname()[1]
        finally:
            stopping.set()
            acceptor.join()
            for client, thread in clients.items():
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
                thread.join()


def converse_raw(client: socket.socket, port: Port, stopping: threading.Event) -> None:
    """Plain SCPI. Acknowledgements are not hurried, so Nagle's stall shows as it does for real."""
    connection = Connection(port)
    while not connection.dropped:
        wait_s = connection.wait_s()
        if wait_s == 0:
            client.sendall(connection.read(1 << 24)[0])
        elif select.select([client], [], [], POLL_S if math.isinf(wait_s) else 0)[0]:
            if not (data := client.recv(1 << 16)):
                return
            connection.write(data)
        elif stopping.is_set():
            return
        elif math.isfinite(wait_s):
            port.clock.sleep(min(wait_s + 1e-9, POLL_S))
