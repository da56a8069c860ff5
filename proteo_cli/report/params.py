"""What can be set of the report."""

from dataclasses import dataclass

from proteo_cli.core.errors import UsageError


@dataclass(frozen=True)
class ReportParams:
    title: str = "proteo report"
    fdr: float = 0.01
    marker_fdr: float = 0.05
    rows: int = 50

    def __post_init__(self) -> None:
        for flag, level in (("--fdr", self.fdr), ("--marker-fdr", self.marker_fdr)):
            if not 0 < level <= 1:
                raise UsageError(f"{flag} must be above 0 and at most 1, not {level}")
        if self.rows < 0:
            raise UsageError(f"--rows cannot be negative, as {self.rows} is")
