"""One of N equal shares of a command's work."""

import re
from dataclasses import dataclass
from typing import Any, Self

from proteo_cli.core.errors import UsageError

ORDER_COLUMN = "shard_order"  # a row's place in the unsharded result


@dataclass(frozen=True)
class Shard:
    number: int = 1
    count: int = 1

    def __post_init__(self) -> None:
        if not 1 <= self.number <= self.count:
            raise UsageError(f"--shard {self}: I must lie between 1 and N")

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text)
        if match is None:
            raise UsageError(f"--shard {text}: write I/N, as in 2/8")
        return cls(int(match[1]), int(match[2]))

    def owns(self, index: Any) -> Any:
        """Whether a piece of work, counted from 0, is this shard's. Takes arrays too."""
        return index % self.count == self.number - 1
