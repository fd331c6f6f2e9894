"""The user's corrections to how a record is read, kept beside its unchanged file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from services.formats import read_record
from services.formats.options import ReadOptions
from services.record import Record, Sex


@dataclass(frozen=True)
class Corrections:
    """Reading options, age and sex. With `patient_given` the last two replace the file's, even if they are None."""

    rate_hz: float | None = None
    unit: str | None = None
    leads: tuple[str, ...] | None = None
    patient_given: bool = False
    age_years: float | None = None
    sex: Sex | None = None
    part: str | None = None

    @classmethod
    def of(cls, options: ReadOptions) -> Self:
        return cls(options.rate_hz, options.unit, options.leads, part=options.part)

    def read(self, path: Path, *, stored: bool = False) -> Record:
        """Read a file with these corrections. `stored` marks one that was accepted before, and must still open."""
        record = read_record(path, ReadOptions(self.rate_hz, self.unit, self.leads, self.part, stored))
        return replace(record, age_years=self.age_years, sex=self.sex) if self.patient_given else record
