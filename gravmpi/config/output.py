"""The [output] table of a run file."""

from pathlib import Path

from pydantic import Field, PositiveFloat, PositiveInt

from gravmpi.config.base import RunPath, Section


class OutputSection(Section):
    """Give it as `Field(default={}, validate_default=True)`, so that "out" lies beside the run file."""

    directory: RunPath = Field(default=Path("out"), validate_default=True)
    checkpoint_every: PositiveInt | None = None  # iterations; None leaves it to `checkpoint_minutes`
    checkpoint_minutes: PositiveFloat = 10.0
    report: bool = True

    @property
    def paths(self) -> list[Path]:
        return []
