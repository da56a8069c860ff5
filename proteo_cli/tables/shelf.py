"""Arrays put aside: in memory while they are few, and then in a temporary file."""

import tempfile
import threading
import weakref

import numpy as np

from proteo_cli.core.errors import DataError

_MEMORY_BYTES = 64 << 20


class Shelf:
    """One-dimensional arrays of floats by number. Safe to share between threads."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES, prefix="proteo-")  # noqa: SIM115
        self._offsets = [0]
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, values: np.ndarray) -> int:
        with self._lock:
            try:
                self._file.seek(self._offsets[-1])
                self._file.write(np.ascontiguousarray(values, np.float64).tobytes())
                self._file.flush()
            except OSError as error:
                raise DataError(
                    f"cannot keep the spectra in a temporary file ({error.strerror}); "
                    "set TMPDIR to a folder with room"
                ) from error
            self._offsets.append(self._offsets[-1] + 8 * len(values))
            return len(self._offsets) - 2

    def __getitem__(self, number: int) -> np.ndarray:
        """The array, read-only."""
        with self._lock:
            self._file.seek(self._offsets[number])
            return np.frombuffer(self._file.read(self._offsets[number + 1] - self._offsets[number]))
