"""A relay in front of PostgreSQL that counts the round trips on each connection."""

import select
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

SOCKET = ".s.PGSQL.5432"

# Data is held back for this long, so that all that a client sends without waiting for an answer
# arrives as one piece.
DELAY = 0.005


class Relay:
    def __init__(self, cleanup: ExitStack, folder: Path, database_folder: Path) -> None:
        self.target = str(database_folder / SOCKET)
        self.url = f"postgres://ems@/postgres?host={folder}"
        self.connections: list[list[bytes]] = []

        folder.mkdir()
        self.listener = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        self.listener.bind(str(folder / SOCKET))
        self.listener.listen()
        threading.Thread(target=self.accept, daemon=True).start()

    def take(self) -> list[list[bytes]]:
        """For each connection, what the client sent in each round trip since the last call."""
        taken = []
        for trips in self.connections:
            count = len(trips)
            taken.append(trips[:count])
            del trips[:count]
        return taken

    def accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                threading.Thread(target=self.carry, args=[client], daemon=True).start()

    def carry(self, client: socket.socket) -> None:
        trips: list[bytes] = []
        self.connections.append(trips)

        with suppress(OSError), client, socket.socket(socket.AF_UNIX) as database:
            database.connect(self.target)

            while True:
                readable, _, _ = select.select([client, database], [], [])
                time.sleep(DELAY)

                source, sink = (client, database) if client in readable else (database, client)
                data = source.recv(1 << 20)
                if not data:
                    return

                if source is client:
                    trips.append(data)
                sink.sendall(data)
