"""Saves and restores the contents of a directory, so that many states can share their files."""

import hashlib
import json
import os
import shutil
import time
from pathlib import Path

DIRECTORY = "directory"
AGE_SECONDS = 2 * 86_400


class Snapshots:
    """A state's name is a hash of its paths and contents. Times are no part of it."""

    def __init__(self, live: Path, store: Path) -> None:
        self.live, self.store = live, store
        live.mkdir(parents=True, exist_ok=True)
        store.mkdir(parents=True, exist_ok=True)
        self.digests: dict[tuple[int, int, int], str] = {}

    def save(self) -> str:
        listing = self.listing()
        for name, digest in listing.items():
            if digest != DIRECTORY and not (self.store / digest).exists():
                shutil.copyfile(self.live / name, self.store / "unfinished")
                (self.store / "unfinished").rename(self.store / digest)
        text = json.dumps(listing, sort_keys=True)
        state = hashlib.sha256(text.encode()).hexdigest()
        (self.store / f"{state}.json").write_text(text)
        return state

    def restore(self, state: str) -> None:
        """All files then look two days old, so that none counts as being written."""
        wanted = self.saved(state)
        for name, digest in sorted(self.listing().items(), reverse=True):
            if wanted.get(name) != digest:
                (os.rmdir if digest == DIRECTORY else os.unlink)(self.live / name)
        for name, digest in sorted(wanted.items()):
            if digest == DIRECTORY:
                (self.live / name).mkdir(exist_ok=True)
            elif not (self.live / name).exists():
                shutil.copyfile(self.store / digest, self.live / name)
        long_ago = time.time() - AGE_SECONDS
        for name, digest in wanted.items():
            os.utime(self.live / name, (long_ago, long_ago))
            self.digests[identity(self.live / name)] = digest

    def saved(self, state: str) -> dict[str, str]:
        return json.loads((self.store / f"{state}.json").read_text())

    def listing(self) -> dict[str, str]:
        return {str(it.relative_to(self.live)): self.digest(it) for it in self.live.rglob("*")}

    def digest(self, path: Path) -> str:
        if path.is_dir():
            return DIRECTORY
        if known := self.digests.get(identity(path)):
            return known
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def identity(path: Path) -> tuple[int, int, int]:
    stat = path.stat()
    return stat.st_ino, stat.st_size, stat.st_mtime_ns
