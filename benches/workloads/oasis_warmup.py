"""Runs OasisLMF's own warm-up, which starts many processes, and prints a digest of its tables."""

import hashlib
import tempfile
from pathlib import Path
from typing import Any

from oasislmf import warmup

tables = hashlib.sha256()


class DigestedDirectory(tempfile.TemporaryDirectory[str]):
    def __exit__(self, *error: Any) -> None:
        for file in sorted(Path(self.name).rglob("*")):
            if file.suffix in (".csv", ".bin"):
                tables.update(file.read_bytes())
        super().__exit__(*error)


warmup.TemporaryDirectory = DigestedDirectory
for task in warmup.ALL_SILENT_TASKS.values():
    task()
print(tables.hexdigest())
