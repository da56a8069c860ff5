"""Nouns with their numbers or articles, for messages."""

from typing import SupportsInt


def counted(number: SupportsInt, one: str, many: str | None = None) -> str:
    """``1 protein`` or ``1,200 proteins``. Give `many` unless it is `one` with an s."""
    return f"{int(number):,} {one if int(number) == 1 else many or one + 's'}"


def with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"
