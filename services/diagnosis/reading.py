"""The reading of one record: every model's answer, in the order and words of a cart's report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from services.analysis import Analysis
from services.diagnosis import counts as long_findings
from services.diagnosis.alerts import describe_strips, list_cautions, list_doubts, list_urgent
from services.diagnosis.catalogue import (
    CLASSES,
    CONDUCTION,
    DEFINITIONS,
    FINDINGS,
    SINUS_RHYTHMS,
    SUPERCLASSES,
    FindingClass,
)
from services.diagnosis.criteria import EXTREME_AXIS_DEG, Facts
from services.diagnosis.episodes import judge_part
from services.diagnosis.overview import Overview, read_overview
from services.diagnosis.rules import LIKELIER_THAN_NOT, QRS_SHAPES, Call, decide
from services.inference.acm.model import AcmScreen, screen_acm
from services.inference.estimators import MODELS_DIR
from services.inference.findings.lead_sets import Coverage, LeadSet, choose_lead_set
from services.inference.findings.model import FindingsModel, find_strips, predict, read_findings_model
from services.inference.rhythm.model import RhythmResult, classify_rhythm
from services.once import once
from services.signal.plausibility import LOWEST_WAVE_RATE_HZ
from services.signal.waves.measurements import Measurements

MIN_BEATS_FOR_IRREGULARITY = 5
FIRM_DISSENT = 0.7
UNDETERMINED = "Rhythm undetermined"
_DECIMALS = 6  # rare classes are ranked by very small probabilities

_SPARSE = "No ten seconds of this record hold three beats in a row, which the findings need. Read the trace itself."
_NEEDS = {
    Coverage.ONE_LEAD: "Needs lead I or II, named and calibrated.",
    Coverage.FRONTAL: "Needs two limb leads.",
    Coverage.SEPTAL: "Needs leads I, II and V2.",
    Coverage.WHOLE: "Needs all 12 leads.",
}
_BY_IRREGULARITY = ("AF", "SA", "PAC")
_BY_LIMB_POLARITY = ("LAD", "RAD", "LAnFB", "QAb", "TAb", "TInv", "MI", "STTC")
# A class goes unsaid, whether present or absent, where one of these says the same more exactly.
_COVERED_BY = {
    "NSR": ("SB", "STach", "SA"),
    "Brady": ("SB",),
    "LPR": ("IAVB",),
    "BBB": ("LBBB", "RBBB"),
    "TAb": ("TInv",),
    "STTC": ("TAb", "TInv", "LQT"),
    "CD": tuple(kind.code for kind in FINDINGS if kind.group == CONDUCTION),
}
_BORDERLINE_NAMES = {
    "IAVB": "PR above its range",
    "BBB": "Wide QRS",
    "LAD": "Leftward axis",
    "RAD": "Rightward axis",
    "LQRSV": "Borderline QRS voltage",
    "PRWP": "Small R wave in V3",
    "LQT": "QT above its range",
}


@dataclass(frozen=True)
class Finding:
    """One line of the panel."""

    kind: FindingClass
    call: Call
    facts: Facts

    @property
    def name(self) -> str:
        met = self.call.present or self.call.borderline
        if met and self.kind.code in ("LAD", "RAD") and (self.facts.axis_deg or 0) < EXTREME_AXIS_DEG:
            return "Extreme axis deviation"
        return _BORDERLINE_NAMES.get(self.kind.code, self.kind.name) if self.call.borderline else self.kind.name

    @property
    def is_abnormal(self) -> bool:
        return self.call.present and not self.kind.benign


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`calls` is empty, and `problem` says why, where there is no usable heartbeat. A long record has an `overview`."""

    analysis: Analysis
    urgent: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    problem: str | None = None
    calls: Mapping[str, Call] = field(default_factory=dict)
    lead_set: LeadSet | None = None
    model: FindingsModel | None = None
    offset_s: float = 0.0
    overview: Overview | None = None

    @once
    def rhythm(self) -> RhythmResult | None:
        return classify_rhythm(self.analysis)

    @once
    def acm(self) -> AcmScreen | None:
        return screen_acm(self.analysis)

    @once
    def measurements(self) -> Measurements:
        """The analysis's, less a P wave that the rhythm shows to be an atrial wave, unless a reader placed it."""
        measured = self.analysis.measurements
        without_p_waves = any(self.calls[code].present for code in ("AF", "AFL") if self.calls)
        without_p_waves &= self.overview is None or long_findings.is_mostly_atrial(self.overview)
        if without_p_waves and "p_onset_s" not in dict(self.analysis.edits.boundaries):
            return replace(measured, p_ms=None, pr_ms=None, p_axis_deg=None)
        return measured

    @once
    def facts(self) -> Facts:
        return _gather_facts(self.analysis, self.overview)

    @once
    def example(self) -> tuple[Analysis, float]:
        """The beats that evidence is taken from, and where they start: of a long record, its most readable part."""
        if self.analysis.scan is None or self.overview is None:
            return self.analysis, self.offset_s
        part = long_findings.choose_example(self.analysis.scan.parts, self.overview)
        example = Analysis.of_part(part)
        example.median, example.boundaries = self.analysis.median, self.analysis.boundaries
        example.measurements = self.analysis.measurements
        return example, self.offset_s + part.start_s

    @property
    def cautions(self) -> tuple[str, ...]:
        """The reasons to doubt the findings. The one-lead model's firm dissent on fibrillation is one."""
        if not self.calls or self.overview or self.rhythm is None:  # an overview has asked that model already
            return self.notes
        atrial = self.calls["AF"].present or self.calls["AFL"].present
        dissents = self.rhythm.probabilities["N" if atrial else "A"] >= FIRM_DISSENT and not self.calls["PR"].present
        other = "a normal rhythm" if atrial else "atrial fibrillation"
        return (*self.notes, f"The one-lead rhythm model reads {other}. Check the trace.") if dissents else self.notes

    def find(self, code: str) -> Finding:
        return Finding(CLASSES[code], self.calls[code], self.facts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything to say beside the reading: the analysis's warnings, then the reasons to doubt the findings."""
        return tuple(dict.fromkeys(filter(None, (*self.analysis.warnings, self.problem, *self.cautions))))

    def list_stated(self, *, screening: bool = False) -> list[Finding]:
        """What is present or borderline and, in screening, what cannot be ruled out."""
        codes = [
            code
            for code, call in self.calls.items()
            if call.present or call.borderline or (screening and call.screen and self._may_be_raised(code))
        ]
        return [self.find(code) for code in codes if not self._is_covered(code, codes)]

    def list_absent(self, *, screening: bool = False) -> list[Finding]:
        stated = [finding.kind.code for finding in self.list_stated(screening=screening)]
        return [
            self.find(code)
            for code, call in self.calls.items()
            if not (code in stated or call.present or call.unjudged or code == "NORM")
            and not {*stated}.intersection(_COVERED_BY.get(code, ()))
        ]

    def list_unjudged(self) -> list[Finding]:
        present = [code for code, call in self.calls.items() if call.present]
        return [
            self.find(code)
            for code, call in self.calls.items()
            if call.unjudged and not self._is_covered(code, present)
        ]

    @property
    def rhythm_is_named(self) -> bool:
        return any(self.calls[code].present for code in ("AF", "AFL", "PR", *SINUS_RHYTHMS) if self.calls)

    @property
    def summary(self) -> str | None:
        """The closing line of a reading that found nothing abnormal."""
        if (
            not self.rhythm_is_named
            or self.urgent
            or any(x.is_abnormal or x.call.borderline for x in self.list_stated())
        ):
            return None
        if self.lead_set and self.lead_set.view == Coverage.RHYTHM:
            return "No abnormal rhythm found"
        # One lead often comes from a Holter or a handheld recorder, whose normal shapes are not a cart's.
        several = self.lead_set and self.lead_set.view >= Coverage.FRONTAL
        if several and (self.calls["NORM"].probability or 0) < LIKELIER_THAN_NOT:
            return "No specific finding, but the waves are not those of a typical normal ECG"
        whole = self.lead_set and self.lead_set.view == Coverage.WHOLE
        return "No abnormal finding" if whole else "No abnormal finding in these leads"

    @property
    def statements(self) -> tuple[str, ...]:
        if self.problem:
            return (*self.urgent, "No reading")
        rhythm = () if self.rhythm_is_named else (UNDETERMINED,)
        return (*self.urgent, *rhythm, *map(self._state, self.list_stated()), *filter(None, [self.summary]))

    def count(self, code: str) -> str | None:
        """How many episodes or beats of this class a long record has; None where it is not counted."""
        return long_findings.quote(code, self.overview) if self.overview else None

    def to_json(self) -> dict[str, Any]:
        view = self.lead_set.view if self.lead_set else None
        kinds = () if view is None else [x for x in FINDINGS if view > Coverage.RHYTHM or x.needs == Coverage.RHYTHM]
        superclasses = {x.code: _round(self.calls[x.code].probability) for x in SUPERCLASSES} if view else None
        return {
            "findings": {kind.code: _describe_call(kind.code, self.calls[kind.code]) for kind in kinds},
            "superclasses": superclasses,
            "rhythm": self.rhythm and self.rhythm.to_json(),
            "acm": self.acm and self.acm.to_json(),
            "lead_set": self.lead_set and self.lead_set.name,
            "urgent": list(self.urgent),
            "statements": list(self.statements),
            **({"overview": self.overview.to_json()} if self.overview else {}),
        }

    def _state(self, finding: Finding) -> str:
        counted = self.count(finding.kind.code)
        if counted and self.overview and finding.kind.code in long_findings.ATRIAL_CODES:
            counted += f", {long_findings.describe_length(finding.kind.code, self.overview)}"
        return f"{finding.name}: {counted}" if counted else finding.name

    def _may_be_raised(self, code: str) -> bool:
        rivals = next((group for group in (("AF", "AFL"), QRS_SHAPES) if code in group), ())
        return not (CLASSES[code].benign or self.calls[code].unjudged or any(self.calls[x].present for x in rivals))

    def _is_covered(self, code: str, stated: list[str]) -> bool:
        """A doubtful line never covers a present one."""
        covers = [other for other in _COVERED_BY.get(code, ()) if other in stated]
        return code == "NORM" or any(self.calls[other].present or not self.calls[code].present for other in covers)


def diagnose(analysis: Analysis, folder: Path = MODELS_DIR, *, offset_s: float = 0.0) -> Diagnosis:
    """Runs the models in `folder` on the largest lead set that the good leads allow.

    For a window of a record, `offset_s` is where it starts, so that stated times are on the record's clock.
    """
    overview = read_overview(analysis, folder)
    urgent = tuple(list_urgent(analysis, offset_s, overview))
    if analysis.problem:
        return Diagnosis(analysis, urgent, problem=analysis.problem)
    lead_set = choose_lead_set(analysis.quality.good_leads, calibrated=analysis.record.calibrated)
    model = read_findings_model(folder, lead_set.model)
    if overview:
        prediction = long_findings.sample_strips(overview, lead_set)
    else:
        prediction = predict(model, analysis, lead_set, starts_s) if (starts_s := find_strips(analysis)) else None
    if prediction is None:
        return Diagnosis(analysis, urgent, problem=_SPARSE, overview=overview)
    unjudged = list_beyond(lead_set.view, model.unreliable) | _list_withheld(analysis, lead_set)
    calls = decide(prediction.summarise(("PAC", "PVC")), _gather_facts(analysis, overview), model.thresholds, unjudged)
    if overview:
        calls = long_findings.count_in(calls, overview)
        passing = long_findings.describe_passing(overview, calls)
    else:
        passing = describe_strips(prediction, offset_s, fibrillating=calls["AF"].present or calls["AFL"].present)
    present = {code for code, call in calls.items() if call.present}
    notes = (*list_cautions(analysis, lead_set, model), *list_doubts(analysis, present, offset_s), *passing)
    return Diagnosis(analysis, urgent, notes, None, calls, lead_set, model, offset_s, overview)


def diagnose_gradually(analysis: Analysis) -> Iterator[float]:
    """Do the work of `analysis.recall(diagnose)` a part of the record at a time, and give the share done after each."""
    assert analysis.scan is not None
    for index in range(count := len(analysis.scan.spans)):
        judge_part(analysis.scan.read_part(index), MODELS_DIR)
        yield (index + 1) / count
    analysis.recall(diagnose)


def list_beyond(view: Coverage, unreliable: tuple[str, ...]) -> dict[str, str]:
    """Why each class that a lead set cannot judge is beyond it."""
    weak = dict.fromkeys(set(unreliable) - {"LPR", *SINUS_RHYTHMS[:3]}, "Too unreliable from these leads.")
    if "IAVB" in weak:
        weak["LPR"] = weak["IAVB"]
    return weak | {code: _NEEDS[kind.needs] for code, kind in CLASSES.items() if kind.needs > view}


def _gather_facts(analysis: Analysis, overview: Overview | None) -> Facts:
    """Episodes of fast fibrillation must not make a sinus tachycardia of the rest of a long record."""
    facts = Facts.of(analysis)
    return replace(facts, rate_bpm=long_findings.measure_usual_bpm(overview)) if overview else facts


def _list_withheld(analysis: Analysis, lead_set: LeadSet) -> dict[str, str]:
    withheld: dict[str, str] = {}
    if len(analysis.beats) < MIN_BEATS_FOR_IRREGULARITY:
        withheld |= dict.fromkeys(_BY_IRREGULARITY, f"Needs at least {MIN_BEATS_FOR_IRREGULARITY} beats.")
    if analysis.record.rate_hz < LOWEST_WAVE_RATE_HZ:
        by_shape = [code for code, kind in CLASSES.items() if kind.needs > Coverage.RHYTHM]
        withheld |= dict.fromkeys(by_shape, "The sampling rate is too low to show the waves.")
    if analysis.arms_reversed and lead_set.view >= Coverage.FRONTAL:
        withheld |= dict.fromkeys(_BY_LIMB_POLARITY, "The arm electrodes look reversed.")
    return withheld


def _describe_call(code: str, call: Call) -> dict[str, Any]:
    described: dict[str, Any] = {
        "probability": _round(call.probability),
        "present": call.present,
        "screen": call.screen,
    }
    if code in DEFINITIONS:
        described["criterion"] = DEFINITIONS[code].text
    if call.unjudged:
        described["not_judged"] = call.unjudged
    return described


def _round(probability: float | None) -> float | None:
    return None if probability is None else round(probability, _DECIMALS)
