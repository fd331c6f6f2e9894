"""What a statement is: its entry in the catalogue, the call on it for one record, and its line in a reading."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum

from services.analysis import Analysis
from services.clock import format_time
from services.diagnosis.criteria import Criterion, Facts
from services.diagnosis.evidence import Evidence, Examiner
from services.diagnosis.overview import Overview
from services.inference.findings.lead_sets import Coverage, LeadSet
from services.messages import N_, Message

CRITICAL_VALUES = N_("Critical values")
RHYTHM = N_("Rhythm")
CONDUCTION = N_("Conduction")
AXIS = N_("Axis and QRS")
REPOLARISATION = N_("Repolarisation")
PATTERN = N_("Broad patterns")
CONCLUSION = N_("Conclusion")


class Level(IntEnum):
    NORMAL = 0
    BORDERLINE = 1
    ABNORMAL = 2
    CRITICAL = 3


@dataclass(frozen=True)
class Call:
    """`borderline` means that a criterion is met but the model disagrees. `unjudged` says why there is no answer."""

    probability: float | None
    present: bool
    screen: bool
    borderline: bool = False
    unjudged: str | None = None


BY_RULE = Call(None, present=True, screen=True)


@dataclass(frozen=True, eq=False)
class Case:
    """What a rule may look at. `calls` is empty where the model had too few beats; a long record has an `overview`."""

    analysis: Analysis
    lead_set: LeadSet
    calls: Mapping[str, Call]
    facts: Facts
    overview: Overview | None
    offset_s: float  # where the analysed window starts in its record

    def has(self, *codes: str) -> bool:
        """Whether any of these classes is present."""
        return any(code in self.calls and self.calls[code].present for code in codes)

    def format_time(self, time_s: float) -> str:
        """A time in the analysed window, as the reading states it: on the record's clock."""
        record = self.analysis.record
        return format_time(self.offset_s + time_s, record.duration_s if record.is_long else None)


@dataclass(frozen=True, eq=False)
class StatementKind:
    """One entry of the catalogue: all that Latido knows about a statement.

    It is found by its `rule`, or else from a probability: the findings model's output for its code, or its `estimate`.
    """

    code: str
    name: Message
    group: Message
    explanation: str = ""
    _: KW_ONLY
    level: Level = Level.ABNORMAL
    snomed: tuple[str, ...] = ()
    scp: str | None = None  # the SCP-ECG code, as PTB-XL spells it
    evidence: Callable[[Examiner], Evidence] | None = None

    # What the record must offer
    needs: Coverage = Coverage.RHYTHM
    needs_limb_polarity: bool = False  # reversed arm electrodes imitate it
    fewest_beats: int = 0

    # How it is found
    rule: Callable[[Case], Iterable[Message]] | None = None  # a sentence for each time that it is met
    estimate: Callable[[Mapping[str, float], float | None], float | None] | None = None  # from outputs and excess
    definition: Criterion | None = None  # the number that defines it
    condition: Criterion | None = None  # a number that can rule it out
    episodic: bool = False  # present if it occurs at all, and not only where it fills most of the record
    borderline_name: Message | None = None
    rename: Callable[[Facts], Message | None] | None = None  # a more exact name, where the numbers give one

    # How it bears on other statements, named by their codes
    covers: tuple[str, ...] = ()  # it says the same more exactly, so those go unsaid
    hides: tuple[str, ...] = ()  # those cannot be judged beside it,
    hiding_reason: Message | None = None  # for this reason
    implies: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()
    opposites: tuple[str, ...] = ()  # screening flags only the likelier
    one_of: str | None = None  # of the statements that share this, at most one is present
    synonym_of: str | None = None

    @property
    def benign(self) -> bool:
        """Whether it is common in healthy people, and raises no alarm."""
        return self.level == Level.NORMAL

    @property
    def criterion(self) -> Criterion | None:
        return self.definition or self.condition


@dataclass(frozen=True)
class Statement:
    """One line of a reading. `text` is its `name`, with its count in a long record."""

    kind: StatementKind
    name: Message
    text: Message
    level: Level
    call: Call = BY_RULE
    facts: Facts = field(default_factory=Facts)

    @property
    def code(self) -> str:
        return self.kind.code

    @property
    def is_abnormal(self) -> bool:
        return self.level >= Level.ABNORMAL

    @property
    def defining_value(self) -> str | None:
        """The number by which it is defined, such as "PR 216 ms"."""
        return self.kind.definition.quote(self.facts) if self.kind.definition else None
