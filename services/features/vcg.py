"""The vectorcardiogram of a record's beats, and its features."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.base import Feature, FeatureSet, FeatureValues, require_heartbeat
from services.messages import N_
from services.record import Record
from services.signal.transforms.vcg import (
    WAVES,
    Loop,
    Transform,
    Wave,
    choose_transform,
    derive_vcg,
    fit_plane,
    measure_repolarisation,
    require_source_leads,
    source_leads,
    split_loops,
)
from services.signal.waves.median import build_median


@dataclass(frozen=True, eq=False)
class Vectorcardiogram:
    """The median beat from its first wave to its last, and the loops in it. The origin is the level before the QRS."""

    beat: Loop
    loops: dict[Wave, Loop]

    @classmethod
    def of(cls, analysis: Analysis, transform: Transform, filtered: Record | None = None) -> Self:
        """Derive it from the median beat. `filtered` replaces the diagnostic flow, but not the beats or boundaries."""
        require_source_leads(analysis.record.leads, transform)
        require_heartbeat(analysis)
        if bad := [lead for lead in source_leads(transform) if lead not in analysis.quality.good_leads]:
            raise CannotAnswerError(
                "vcg_unusable_leads",
                "The vectorcardiogram is built from {leads}, where the signal is flat or unusable, so its "
                "loops would be distorted. Choose another window, or record again.",
                leads=bad,
            )
        median, onset_s = analysis.median, analysis.boundaries.qrs_onset_s
        if filtered and onset_s is not None and (unlevelled := build_median(filtered, analysis.beats)):
            median = unlevelled.level_at(onset_s)
        if median is None:
            raise CannotAnswerError(
                "vcg_no_median", "No two beats here are alike, so there is no median beat. Choose a longer window."
            )
        whole = Loop(derive_vcg(median.samples_mv, median.leads, transform), median.times_s)
        loops = split_loops(whole, analysis.boundaries)
        if "QRS" not in loops:
            raise CannotAnswerError(
                "vcg_no_qrs", "The QRS complex has no clear start and end here. Set them on the Beats page."
            )
        times_s = np.concatenate([loop.times_s for loop in loops.values()])
        return cls(whole.between(times_s.min(), times_s.max()), loops)


def summarise_vcg(vcg: Vectorcardiogram) -> FeatureValues:
    values = asdict(measure_repolarisation(vcg.loops))
    for wave, loop in vcg.loops.items():
        values[f"{wave.lower()}_loop_peak_mv"] = float(np.linalg.norm(loop.peak_mv))
        with suppress(CannotAnswerError):
            values[f"{wave.lower()}_loop_planarity"] = fit_plane(loop.xyz_mv).planarity
    return values


FEATURE_SET = FeatureSet(
    "vcg",
    (
        Feature(
            "qrst_angle_peak_deg", N_("QRS-T angle, peak"), "°", N_("Between the longest QRS and T vectors"), decimals=0
        ),
        Feature(
            "qrst_angle_mean_deg", N_("QRS-T angle, mean"), "°", N_("Between the mean QRS and T vectors"), decimals=0
        ),
        Feature(
            "ventricular_gradient_mv_ms",
            N_("Ventricular gradient"),
            "mV·ms",
            N_("Length of the vector's integral over QT"),
            decimals=0,
        ),
        Feature(
            "ventricular_gradient_azimuth_deg",
            N_("Gradient azimuth"),
            "°",
            N_("0° to the left, 90° to the back, −90° to the front"),
            decimals=0,
        ),
        Feature(
            "ventricular_gradient_elevation_deg",
            N_("Gradient elevation"),
            "°",
            N_("0° level, 90° to the feet"),
            decimals=0,
        ),
        *(
            Feature(
                f"{wave.lower()}_loop_peak_mv",
                N_("Longest {wave} vector", wave=wave),
                "mV",
                N_("The {wave} loop's greatest distance from the origin", wave=wave),
                decimals=2,
            )
            for wave in WAVES
        ),
        *(
            Feature(
                f"{wave.lower()}_loop_planarity",
                N_("{wave} loop planarity", wave=wave),
                "",
                N_("Share of the loop's variance in its best plane, from 2/3 to 1"),
                decimals=3,
            )
            for wave in WAVES
        ),
    ),
    lambda analysis, _lead: summarise_vcg(Vectorcardiogram.of(analysis, choose_transform(analysis.record.leads))),
    title=N_("Vectorcardiogram"),
    summary=N_("Of the median beat: recorded Frank leads where there are any, else the inverse Dower transform."),
)
