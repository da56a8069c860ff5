"""The predictors of a large table, kept on disk so that memory does not grow with their number."""

import mmap
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from proteo_cli.core.errors import DataError

_MEMORY_BYTES = 128 << 20


@contextmanager
def _with_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"cannot keep a temporary copy of the predictors ({error.strerror}); "
            "set TMPDIR to a folder with room"
        ) from error


class DiskMatrix:
    """A float32 matrix in a temporary file, column after column. Indexing it gives a copy."""

    def __init__(self, n_rows: int) -> None:
        self.n_rows = n_rows
        with _with_room():
            self._file = tempfile.TemporaryFile(prefix="proteo-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, values: np.ndarray) -> None:
        unwritten = np.ascontiguousarray(values, np.float32).ravel().view(np.uint8)
        with _with_room():
            while len(unwritten):
                unwritten = unwritten[self._file.write(unwritten.data) :]

    def __getitem__(self, key: Any) -> np.ndarray:
        # The file is mapped anew each time: pages that stay mapped would count as our memory.
        mapped = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.frombuffer(mapped, np.float32).reshape(-1, self.n_rows).T[key].copy()


class PredictorStore:
    """Takes blocks of shape (predictors, rows), and gives the matrix with its rows reordered."""

    def __init__(self) -> None:
        self._blocks: list[np.ndarray] = []
        self._spilled: list[tuple[int, int]] = []  # each block's place and row count
        self._disk: DiskMatrix | None = None
        self._width = self._values_on_disk = 0

    def add(self, block: np.ndarray) -> None:
        self._width = len(block)
        if self._disk is None and sum(b.nbytes for b in self._blocks) < _MEMORY_BYTES:
            self._blocks.append(block)
            return
        self._disk = self._disk or DiskMatrix(1)
        self._disk.append(block)
        self._spilled.append((self._values_on_disk, block.shape[1]))
        self._values_on_disk += block.size

    def reordered(self, order: np.ndarray) -> np.ndarray | DiskMatrix:
        if self._disk is None:
            return np.concatenate([block.T for block in self._blocks])[order]
        matrix = DiskMatrix(len(order))
        for index in range(self._width):
            parts = [block[index] for block in self._blocks]
            for place, size in self._spilled:
                parts.append(self._disk[0, place + index * size : place + (index + 1) * size])
            matrix.append(np.concatenate(parts)[order])
        return matrix
