"""What the library knows about a record without opening its file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from services.formats import read_record
from services.formats.options import ReadOptions
from services.record import Record, Sex


@dataclass(frozen=True)
class Corrections:
    """What the user has said about a record. With `patient_given`, age and sex replace the file's, even by nothing."""

    rate_hz: float | None = None
    unit: str | None = None
    leads: tuple[str, ...] | None = None
    patient_given: bool = False
    age_years: float | None = None
    sex: Sex | None = None

    def read(self, path: Path) -> Record:
        record = read_record(path, ReadOptions(self.rate_hz, self.unit, self.leads))
        return replace(record, age_years=self.age_years, sex=self.sex) if self.patient_given else record


@dataclass(frozen=True)
class Summary:
    """The record as it was last read. It is empty while the record waits for its sampling rate."""

    rate_hz: float | None = None
    duration_s: float | None = None
    leads: tuple[str, ...] = ()
    age_years: float | None = None
    sex: Sex | None = None

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(record.rate_hz, record.duration_s, record.leads, record.age_years, record.sex)


@dataclass(frozen=True)
class Entry:
    id: str
    name: str
    file: str
    added_at: str
    corrections: Corrections
    summary: Summary
