"""A link on loopback that is really slow."""

import queue
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

Held = queue.SimpleQueue[tuple[float, bytes]]  # chunks, with when each is due


@contextmanager
def slow_link(
    target: tuple[str, int], delay_s: float = 0.0, bytes_per_s: float = float("inf")
) -> Iterator[tuple[str, int]]:
    """Yields the host and port of a relay to `target`."""

    def read(source: socket.socket, held: Held) -> None:
        with suppress(OSError):
            while chunk := source.recv(4096):
                time.sleep(len(chunk) / bytes_per_s)
                held.put((time.monotonic() + delay_s, chunk))
        held.put((0, b""))

    def write(sink: socket.socket, held: Held) -> None:
        with suppress(OSError), sink:
            for due_s, chunk in iter(held.get, (0, b"")):
                time.sleep(max(due_s - time.monotonic(), 0))
                sink.sendall(chunk)
            sink.shutdown(socket.SHUT_RDWR)

    def serve() -> None:
        with suppress(OSError):
            while near := listener.accept()[0]:
                try:
                    far = socket.create_connection(target)
                except OSError:
                    near.close()
                    continue
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    held = Held()
                    threading.Thread(target=read, args=(source, held), daemon=True).start()
                    threading.Thread(target=write, args=(sink, held), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()
