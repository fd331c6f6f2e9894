"""The reading of one record: a list of coded statements, in the order of a cart's report, and every model's answer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from services.analysis import Analysis
from services.diagnosis import cautions, counts
from services.diagnosis.catalogue import ATYPICAL, CATALOGUE, CLASSES, FINDINGS, NO_FINDING, NO_READING, SUPERCLASSES
from services.diagnosis.catalogue.rhythm import ATRIAL_RHYTHMS, DRIVING_RHYTHMS
from services.diagnosis.criteria import LIKELIER_THAN_NOT, Facts
from services.diagnosis.episodes import judge_part
from services.diagnosis.evidence import Evidence, Examiner
from services.diagnosis.overview import Overview, read_overview
from services.diagnosis.rules import decide, list_hidden
from services.diagnosis.statements import Call, Case, Level, Statement, StatementKind
from services.inference.acm import model as acm_model
from services.inference.estimators import MODELS_DIR, choose_folder
from services.inference.findings.lead_sets import Coverage, LeadSet, choose_lead_set
from services.inference.findings.model import FindingsModel, find_strips, predict, read_findings_model
from services.inference.rhythm import model as rhythm_model
from services.messages import Message
from services.once import once
from services.signal.plausibility import LOWEST_WAVE_RATE_HZ
from services.signal.waves.measurements import Measurements

FIRM_DISSENT = 0.7
_DECIMALS = 6  # rare classes are ranked by very small probabilities
_SPARSE = Message(
    "sparse_beats",
    "No ten seconds of this record hold three beats in a row, which the findings need. Read the trace itself.",
)
_NEEDS = {
    Coverage.ONE_LEAD: Message("needs_one_lead", "Needs lead I or II, named and calibrated."),
    Coverage.FRONTAL: Message("needs_limb_leads", "Needs two limb leads."),
    Coverage.SEPTAL: Message("needs_septal_leads", "Needs leads I, II and V2."),
    Coverage.WHOLE: Message("needs_twelve_leads", "Needs all 12 leads."),
}
_ALWAYS_JUDGED = ("NSR", "SB", "STach")  # they follow from the rate and the sinus output, whatever their own is worth


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`calls` is empty, and `problem` says why, where there is no usable heartbeat. A long record has an `overview`."""

    analysis: Analysis
    folder: Path = MODELS_DIR
    offset_s: float = 0.0
    problem: str | None = None
    overview: Overview | None = None
    facts: Facts = field(default_factory=Facts)
    by_rule: tuple[Statement, ...] = ()
    calls: Mapping[str, Call] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    lead_set: LeadSet | None = None
    model: FindingsModel | None = None

    @once
    def reading(self) -> tuple[Statement, ...]:
        """All that is stated, critical lines first. Every view of the reading is drawn from this."""
        return self.list_reading()

    @property
    def statements(self) -> tuple[Message, ...]:
        return tuple(statement.text for statement in self.reading)

    @property
    def urgent(self) -> tuple[Message, ...]:
        return tuple(statement.text for statement in self.reading if statement.level == Level.CRITICAL)

    @property
    def summary(self) -> Message | None:
        """The closing line of a reading that found nothing abnormal."""
        return next((x.text for x in self.reading if x.kind in (NO_FINDING, ATYPICAL)), None)

    @property
    def rhythm_is_named(self) -> bool:
        return self._has(*DRIVING_RHYTHMS)

    @once
    def rhythm(self) -> rhythm_model.RhythmResult | None:
        return rhythm_model.classify_rhythm(self.analysis, choose_folder(self.folder, rhythm_model.MODEL_FILE))

    @once
    def acm(self) -> acm_model.AcmScreen | None:
        return acm_model.screen_acm(self.analysis, choose_folder(self.folder, acm_model.MODEL_FILE))

    @once
    def measurements(self) -> Measurements:
        """The analysis's, less a P wave that the rhythm shows to be an atrial wave, unless a reader placed it."""
        measured = self.analysis.measurements
        atrial = self._has(*ATRIAL_RHYTHMS) and (self.overview is None or counts.is_mostly_atrial(self.overview))
        if atrial and "p_onset_s" not in dict(self.analysis.edits.boundaries):
            return replace(measured, p_ms=None, pr_ms=None, p_axis_deg=None)
        return measured

    @once
    def example(self) -> tuple[Analysis, float]:
        """The stretch that evidence is taken from, and where it starts."""
        return Analysis.of_part(self._examiner.part) if self.overview else self.analysis, self._examiner.offset_s

    @property
    def beat_classes(self) -> np.ndarray:
        """Each beat's AAMI class, allowing for the rhythm: in fibrillation no beat is early, and a paced beat is Q."""
        beats, classes = self.analysis.beats, self.analysis.beats.classes.copy()
        atrial = self.overview.is_atrial(beats.times_s) if self.overview else self._has(*ATRIAL_RHYTHMS)
        classes[beats.premature & atrial] = "N"
        classes[(classes == "N") & self._has("PR")] = "Q"
        return classes

    @property
    def cautions(self) -> tuple[str, ...]:
        """The reasons to doubt the findings. The one-lead model's firm dissent on fibrillation is one."""
        if not self.calls or self.overview or self.rhythm is None:  # an overview has asked that model already
            return self.notes
        label = "N" if self._has(*ATRIAL_RHYTHMS) else "A"
        dissents = self.rhythm.probabilities[label] >= FIRM_DISSENT and not self._has("PR")
        return (*self.notes, cautions.DISSENTS[label]) if dissents else self.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything to say beside the reading: the analysis's warnings, then the reasons to doubt the findings."""
        return tuple(dict.fromkeys(filter(None, (*self.analysis.warnings, self.problem, *self.cautions))))

    def list_reading(self, *, screening: bool = False) -> tuple[Statement, ...]:
        """The reading; in screening, with the classes that cannot be ruled out."""
        raised = [
            self.find(code, possible=possible)
            for code, call in self.calls.items()
            if (possible := screening and self._may_be_raised(code)) or call.present or call.borderline
        ]
        order = list(CATALOGUE)
        lines = sorted((*self.by_rule, *raised), key=lambda x: (x.level != Level.CRITICAL, order.index(x.code)))
        lines = [x for x in lines if not _is_covered(x, lines)]
        if self.problem:
            return (*lines, _state(NO_READING))
        return (*lines, self._conclude()) if all(x.level == Level.NORMAL for x in lines) else tuple(lines)

    def find(self, code: str, *, possible: bool = False) -> Statement:
        """The line of a class, whether or not it is stated. A `possible` one was raised by screening."""
        kind, call = CLASSES[code], self.calls[code]
        name = (call.borderline and kind.borderline_name) or kind.name
        if kind.rename and (call.present or call.borderline):
            name = kind.rename(self.facts) or name
        level = kind.level if call.present else Level.BORDERLINE if call.borderline or possible else Level.NORMAL
        text = counts.state_with_count(code, name, self.overview) if self.overview else name
        return Statement(kind, name, text, level, call, self.facts)

    def list_stated(self, *, screening: bool = False) -> list[Statement]:
        """The classes in the reading: its lines that have a probability."""
        return [x for x in self.list_reading(screening=screening) if x.code in CLASSES]

    def list_absent(self, *, screening: bool = False) -> list[Statement]:
        said = {code for x in self.list_reading(screening=screening) for code in (x.code, *x.kind.covers)} | {"NORM"}
        return [self.find(code) for code, x in self.calls.items() if not (code in said or x.present or x.unjudged)]

    def list_unjudged(self) -> list[Statement]:
        present = [x for x in map(self.find, self.calls) if x.call.present]
        return [x for x in map(self.find, self.calls) if x.call.unjudged and not _is_covered(x, present)]

    def count(self, code: str) -> Message | None:
        """How many episodes or beats of this class a long record has; None where it is not counted."""
        return counts.count(code, self.overview) if self.overview else None

    def gather_evidence(self, code: str) -> Evidence | None:
        """What a reader would check to confirm or reject a statement, with times on the record's clock."""
        show = CATALOGUE[code].evidence
        return show(self._examiner) if show else None

    def to_json(self) -> dict[str, Any]:
        view = self.lead_set.view if self.lead_set else None
        kinds = () if view is None else [x for x in FINDINGS if view > Coverage.RHYTHM or x.needs == Coverage.RHYTHM]
        superclasses = {x.code: _round(self.calls[x.code].probability) for x in SUPERCLASSES} if view else None
        return {
            "findings": {kind.code: _describe_call(kind, self.calls[kind.code]) for kind in kinds},
            "superclasses": superclasses,
            "rhythm": self.rhythm and self.rhythm.to_json(),
            "acm": self.acm and self.acm.to_json(),
            "lead_set": self.lead_set and self.lead_set.name,
            "urgent": list(self.urgent),
            "statements": list(self.statements),
            **({"overview": self.overview.to_json()} if self.overview else {}),
        }

    @once
    def _examiner(self) -> Examiner:
        """A long record's evidence is taken from its most readable part."""
        parts = self.analysis.parts
        part = counts.choose_example(parts, self.overview) if self.overview else parts[0]
        return Examiner(self.analysis, part, self.offset_s + part.start_s, self.measurements)

    def _has(self, *codes: str) -> bool:
        return bool(self.calls) and any(self.calls[code].present for code in codes)

    def _may_be_raised(self, code: str) -> bool:
        kind, call = CLASSES[code], self.calls[code]
        rivals = [other.code for other in CLASSES.values() if kind.one_of and other.one_of == kind.one_of]
        return call.screen and not (kind.benign or call.unjudged or self._has(*rivals))

    def _conclude(self) -> Statement:
        view = self.lead_set.view if self.lead_set else Coverage.RHYTHM
        if view == Coverage.RHYTHM:
            return _state(NO_FINDING, Message("no_rhythm_finding", "No abnormal rhythm found"))
        # One lead often comes from a Holter or a handheld recorder, whose normal shapes are not a cart's.
        if view >= Coverage.FRONTAL and (self.calls["NORM"].probability or 0) < LIKELIER_THAN_NOT:
            return _state(ATYPICAL)
        if view == Coverage.WHOLE:
            return _state(NO_FINDING)
        return _state(NO_FINDING, Message("no_finding_in_leads", "No abnormal finding in these leads"))


def diagnose(analysis: Analysis, folder: Path = MODELS_DIR, *, offset_s: float = 0.0) -> Diagnosis:
    """Read a record with the models in `folder`, on the largest lead set that its good leads allow.

    For a window of a record, `offset_s` is where it starts, so that stated times are on the record's clock.
    """
    if analysis.problem:
        return Diagnosis(analysis, folder, offset_s, analysis.problem)
    overview, facts = read_overview(analysis, folder), Facts.of(analysis)
    lead_set = choose_lead_set(analysis.quality.good_leads, calibrated=analysis.record.calibrated)
    model = read_findings_model(folder, lead_set.model)
    if overview:
        # Episodes of fast fibrillation must not make a sinus tachycardia of the rest.
        facts = replace(facts, rate_bpm=counts.measure_usual_bpm(overview))
        prediction = counts.sample_strips(overview, lead_set)
    else:
        prediction = predict(model, analysis, lead_set, starts_s) if (starts_s := find_strips(analysis)) else None
    case = Case(analysis, lead_set, {}, facts, overview, offset_s)
    if prediction is None:
        return Diagnosis(analysis, folder, offset_s, _SPARSE, overview, facts, _apply_rules(case))

    probabilities = prediction.summarise([code for code, kind in CLASSES.items() if kind.episodic])
    unjudged = list_beyond(lead_set.view, model.unreliable) | _list_withheld(case)
    calls = decide(probabilities, facts, model.thresholds, unjudged)
    case = replace(case, calls=counts.count_in(calls, overview) if overview else calls)
    by_rule = _apply_rules(case)
    hidden = list_hidden({x.code for x in by_rule})
    calls = {
        code: replace(call, present=False, borderline=False, unjudged=hidden[code]) if code in hidden else call
        for code, call in case.calls.items()
    }
    doubts = (*cautions.compare_with_training(case, model), *cautions.list_pitfalls(case))
    passing = counts.describe_passing(overview, calls) if overview else cautions.find_passing_af(case, prediction)
    notes = (*doubts, *passing, *_name_missing_models(folder))
    return Diagnosis(analysis, folder, offset_s, None, overview, facts, by_rule, calls, notes, lead_set, model)


def diagnose_gradually(analysis: Analysis) -> Iterator[float]:
    """Do the work of `analysis.recall(diagnose)` a part at a time, and give the share that is done after each."""
    for index in range(count := len(analysis.scan.spans)):
        judge_part(analysis.scan.read(index), MODELS_DIR)
        yield (index + 1) / count
    analysis.recall(diagnose)


def list_beyond(view: Coverage, unreliable: tuple[str, ...]) -> dict[str, str]:
    """Why each statement that a lead set cannot judge is beyond it."""
    weak = Message("unreliable_leads", "Too unreliable from these leads.")
    return {
        code: _NEEDS[kind.needs] if kind.needs > view else weak
        for code, kind in CATALOGUE.items()
        if kind.needs > view or ((kind.synonym_of or code) in unreliable and code not in _ALWAYS_JUDGED)
    }


def _list_withheld(case: Case) -> dict[str, str]:
    """Why each statement that this record cannot show is beyond it."""
    analysis = case.analysis
    withheld: dict[str, str] = {}
    for code, kind in CATALOGUE.items():
        if kind.needs_limb_polarity and analysis.arms_reversed and case.lead_set.view >= Coverage.FRONTAL:
            withheld[code] = Message("arms_look_reversed", "The arm electrodes look reversed.")
        elif kind.needs > Coverage.RHYTHM and analysis.record.rate_hz < LOWEST_WAVE_RATE_HZ:
            withheld[code] = Message("waves_too_coarse", "The sampling rate is too low to show the waves.")
        elif len(analysis.beats) < kind.fewest_beats:
            withheld[code] = Message("needs_beats", "Needs at least {beats} beats.", beats=kind.fewest_beats)
    return withheld


def _apply_rules(case: Case) -> tuple[Statement, ...]:
    """The statements by rule, less those that the record cannot show or that another statement hides."""
    withheld = _list_withheld(case)
    kinds = [kind for code, kind in CATALOGUE.items() if kind.needs <= case.lead_set.view and code not in withheld]
    found = [_state(kind, text) for kind in kinds if kind.rule for text in kind.rule(case)]
    hidden = list_hidden({*filter(case.has, case.calls), *(x.code for x in found)})
    return tuple(x for x in found if x.code not in hidden)


def _state(kind: StatementKind, text: Message | None = None) -> Statement:
    return Statement(kind, text or kind.name, text or kind.name, kind.level)


def _is_covered(statement: Statement, others: list[Statement]) -> bool:
    """Whether another line says the same more exactly. A borderline or possible line cannot replace a present one."""
    covering = [other for other in others if statement.code in other.kind.covers]
    return statement.code == "NORM" or any(other.call.present or not statement.call.present for other in covering)


def _name_missing_models(folder: Path) -> list[Message]:
    return [
        Message("shipped_model", "The folder of models has no {file}, so the shipped one is used.", file=file)
        for file in (rhythm_model.MODEL_FILE, acm_model.MODEL_FILE)
        if choose_folder(folder, file) != folder
    ]


def _describe_call(kind: StatementKind, call: Call) -> dict[str, Any]:
    described: dict[str, Any] = {
        "probability": _round(call.probability),
        "present": call.present,
        "screen": call.screen,
    }
    if kind.definition:
        described["criterion"] = kind.definition.text
    if call.unjudged:
        described["not_judged"] = call.unjudged
    return described


def _round(probability: float | None) -> float | None:
    return None if probability is None else round(probability, _DECIMALS)
