"""What a feature is, and what a set of them must provide to be listed in the catalogue."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.messages import N_, Message

FeatureValues = Mapping[str, float | None]


@dataclass(frozen=True)
class Feature:
    """One number: its column name, the plain name that pages show, its unit ("" for none) and what it means.

    Pages print `decimals` places, or three significant figures where that is None.
    """

    name: str
    label: str
    unit: str
    meaning: str
    scale_dependent: bool = False
    decimals: int | None = None

    @property
    def needs_calibration(self) -> bool:
        """Whether the value changes with the gain: any unit with volts in it does, and so do those declared to."""
        return self.scale_dependent or "V" in self.unit


@dataclass(frozen=True)
class FeatureSet:
    """Features computed together, by `compute(analysis, lead)`.

    `compute` raises CannotAnswerError where the record supports none of them, and gives None for a single one that it
    cannot measure. The catalogue empties the amplitudes of an uncalibrated record, so a set need not.
    `too_short` names the features that were computed from less signal than they need to be relied on.
    """

    key: str
    features: tuple[Feature, ...]
    compute: Callable[[Analysis, str], FeatureValues]
    title: str = ""
    summary: str = ""
    too_short: Callable[[Analysis], Iterable[str]] | None = None

    @property
    def too_short_column(self) -> Feature:
        meaning = N_("The indices that the record is too short for")
        return Feature(f"{self.key}_too_short", N_("Too short for"), "", meaning)

    @property
    def columns(self) -> tuple[Feature, ...]:
        return (*self.features, self.too_short_column) if self.too_short else self.features


def name_in_lead(label: Message, lead: str) -> Message:
    return N_("{feature} in {lead}", feature=label, lead=lead)


def require_heartbeat(analysis: Analysis) -> None:
    if analysis.problem:
        raise CannotAnswerError(analysis.problem)
