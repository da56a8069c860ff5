"""The runs of a study, as a sample sheet lists them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StudyRun:
    file: str
    sample: str | None = None
    group: str | None = None  # the sample's class
    subject: str | None = None  # samples of one subject stay in one fold
    fraction: str | None = None
    line: int = 0  # in the sheet
