"""Numbers with their nouns, for messages."""

from typing import SupportsInt


def counted(number: SupportsInt, one: str, many: str | None = None) -> str:
    """``1 protein`` or ``1,200 proteins``. Give `many` unless it is `one` with an s."""
    return f"{int(number):,} {one if int(number) == 1 else many or one + 's'}"
