"""Talks to a cachectl process, which reads and writes the store. Each process has its own."""

from __future__ import annotations

import json
import os
import shutil
import socket
from subprocess import DEVNULL, Popen
from typing import Any

from . import signals
from .report import log_problem

SERVER = "cachectl-exact-store-1"
TIMEOUT_SECONDS = 10


class StoreError(Exception):
    pass


class Connection:
    def __init__(self) -> None:
        self.socket, theirs = socket.socketpair()
        self.socket.settimeout(TIMEOUT_SECONDS)
        self.identity = self.identify()
        with theirs:
            theirs.setblocking(True)
            pipes: Any = {"stdin": theirs, "stdout": theirs, "stderr": DEVNULL}
            # In a session of its own, it outlasts a Ctrl-C that the program catches.
            apart: Any = {"cwd": "/", "env": _ENVIRONMENT, "start_new_session": True}
            Popen([SERVER], executable=find_binary(), **pipes, **apart).wait()

    def identify(self) -> tuple[int, int] | None:
        try:
            status = os.fstat(self.socket.fileno())
        except OSError:
            return None
        return status.st_dev, status.st_ino

    def close(self) -> None:
        # A daemon closes all descriptors, and may have opened a file under this number since.
        if self.identify() == self.identity:
            self.socket.close()
        else:
            self.socket.detach()

    def ask(self, request: dict[str, Any], blob: bytes) -> tuple[dict[str, Any], bytes]:
        header = json.dumps({**request, "bytes": len(blob)}).encode()
        no_sigpipe = getattr(socket, "MSG_NOSIGNAL", 0)
        self.socket.sendall(len(header).to_bytes(8, "little") + header + blob, no_sigpipe)
        reply = json.loads(self.receive(int.from_bytes(self.receive(8), "little")))
        return reply, self.receive(reply["bytes"])

    def receive(self, length: int) -> bytes:
        parts = []
        while length:
            parts.append(self.socket.recv(length))
            if not parts[-1]:
                raise OSError("it has ended")
            length -= len(parts[-1])
        return b"".join(parts)


def find_binary() -> str:
    packages = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    # As pip lays out a virtualenv, or else the directory of --target.
    prefix = "../../.." if packages.endswith("-packages") else "."
    beside = os.path.join(packages, prefix, "bin/cachectl")
    found = _ENVIRONMENT.get("CACHECTL_EXACT_BINARY") or shutil.which(beside)
    return os.path.abspath(found or shutil.which("cachectl") or beside)


def ask(request: dict[str, Any], blob: bytes = b"") -> tuple[dict[str, Any], bytes]:
    global _connection, _failure
    if _failure is not None:
        raise StoreError(_failure)
    try:
        if _connection is not None and _connection.identify() != _connection.identity:
            _disconnect()
        _connection = _connection or Connection()
        reply, blob = _connection.ask(request, blob)
    except BaseException as error:
        # After Ctrl-C too, since half a reply may be left.
        _disconnect()
        if not isinstance(error, OSError):
            raise
        signals.pass_on(error)
        _failure = f"cachectl does not answer: {error}"
        log_problem(f"{_failure}; Numba compiles as usual")
        raise StoreError(_failure) from None
    if reply.get("error"):
        raise StoreError(reply["error"])
    return reply, blob


def _disconnect() -> None:
    global _connection
    if _connection is not None:
        _connection.close()
    _connection = None


def _absolute(name: str, value: str) -> str:
    is_path = name in ("CACHECTL_EXACT_STORE", "CACHECTL_EXACT_BINARY", "XDG_CACHE_HOME", "HOME")
    return os.path.abspath(value) if is_path and value else value


# The program may change its environment and its directory later.
_ENVIRONMENT = {name: _absolute(name, value) for name, value in os.environ.items()}
_connection: Connection | None = None
_failure: str | None = None
os.register_at_fork(after_in_child=_disconnect)
