"""The VCG page: the heart's electrical vector in space, through one beat."""

from typing import cast

import numpy as np
from dash import html

from app.pages.window import read_scale
from app.views import FLOW, LENGTH, START, Choice, Context, Many, Panel, View
from components.analyses import vcg as figures
from components.layout import Children, caption, columns, graph, number, stats
from components.traces import feature_stats
from services.analysis import Analysis
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features.vcg import Vectorcardiogram, summarise_vcg
from services.record import Record
from services.signal.transforms.loops import WAVES, Loop, Wave, cut_beats
from services.signal.transforms.vcg import (
    Transform,
    derive_vcg,
    fit_plane,
    fit_regression_plane,
    outline_plane,
    require_source_leads,
    source_leads,
)

# More than this many loops on top of each other show nothing new.
MOST_BEATS = 30
TRANSFORM_NAMES: dict[Transform, str] = {"recorded": "Recorded", "dower": "Inverse Dower", "kors": "Kors"}


def _transforms(analysis: Analysis) -> dict[str, str]:
    leads = set(analysis.record.leads)
    return {key: name for key, name in TRANSFORM_NAMES.items() if leads >= set(source_leads(key))}


def _applies(analysis: Analysis) -> bool:
    return bool(_transforms(analysis))


TRANSFORM = Choice("transform", "X, Y, Z", _transforms, shown=_applies)
BEATS = Choice("beats", "Beats", {"median": "Median", "all": "All"}, shown=_applies)
SHOWN = Many("loops", "Loops", dict(zip(WAVES, WAVES, strict=True)), shown=_applies)
PLANE_OF = Choice("plane", "Plane of", dict(zip(WAVES, WAVES, strict=True)), "QRS", shown=_applies)
FIT = Choice("fit", "Fit", {"best": "Best plane", "regression": "Regression", "none": "None"}, shown=_applies)
_REPOLARISATION = (
    "qrst_angle_peak_deg",
    "qrst_angle_mean_deg",
    "ventricular_gradient_mv_ms",
    "ventricular_gradient_azimuth_deg",
    "ventricular_gradient_elevation_deg",
)


def draw_loops(context: Context) -> Children:
    transform = cast(Transform, context[TRANSFORM] or "dower")
    analysis, filtered = _read_window(context, transform)
    vcg = Vectorcardiogram.of(analysis, transform, None if context[FLOW] == "diagnostic" else filtered)
    loops = {wave: loop for wave, loop in vcg.loops.items() if wave in context[SHOWN]}
    if not loops:
        raise CannotAnswerError(f"Choose a loop to show. This beat has {', '.join(vcg.loops)}.")
    beats = _cut_single_beats(analysis, filtered, transform, vcg, loops) if context[BEATS] == "all" else {}
    plane_mv, plane_facts = _fit_plane(context, loops)
    drawing = figures.LoopScene(loops, vcg.loops["QRS"].times_s[0], read_scale(context).unit, beats, plane_mv)

    length = np.linalg.norm(vcg.beat.xyz_mv, axis=0)
    cursor = int(np.argmax(length * np.isin(vcg.beat.times_s, np.concatenate([x.times_s for x in loops.values()]))))
    cursor_mv, values = vcg.beat.xyz_mv[:, cursor], summarise_vcg(vcg)
    beside = [
        figures.time_slider(drawing, vcg.beat, cursor),
        graph(figures.plot_leads(drawing, vcg.beat, cursor), "X, Y and Z leads"),
        feature_stats({name: values[name] for name in _REPOLARISATION}, calibrated=filtered.calibrated),
        plane_facts,
    ]
    projections = [
        graph(figures.plot_projection(drawing, cursor_mv, *view), f"{view[0].split(',')[0]} projection")
        for view in figures.PROJECTIONS
    ]
    return html.Div(
        [
            columns(graph(figures.plot_loops(drawing, cursor_mv), "Vector loops"), beside),
            columns(*projections),
            caption(_describe(analysis, vcg, drawing)),
        ],
        className="vcg",
    )


def _read_window(context: Context, transform: Transform) -> tuple[Analysis, Record]:
    """The window's own analysis, and its leads after the chosen flow."""
    require_source_leads(context.record.leads, transform)
    span_s = context.start_s, context.end_s
    whole = context.window == slice(0, context.record.sample_count)
    analysis = context.analysis if whole else context.analysis.window(*span_s)
    if analysis.problem and not context.analysis.problem:
        raise CannotAnswerError("The loops need three good beats, and this window lacks them. Choose a longer one.")
    if not np.isfinite(analysis.record.keep_leads(source_leads(transform)).samples_mv).all():
        raise CannotAnswerError("The loops cannot be drawn across a gap. Choose a window without one.")
    return analysis, context.filtered(*span_s).window(*span_s)


def _cut_single_beats(
    analysis: Analysis, filtered: Record, transform: Transform, vcg: Vectorcardiogram, loops: dict[Wave, Loop]
) -> dict[str, list[FloatArray]]:
    xyz_mv, onset_s = derive_vcg(filtered.samples_mv, filtered.leads, transform), vcg.loops["QRS"].times_s[0]
    beats_s, dominant = analysis.beats.times_s[:MOST_BEATS], analysis.beats.dominant[:MOST_BEATS]
    kinds = {
        kind: [x.xyz_mv for loop in loops.values() for x in cut_beats(xyz_mv, filtered.rate_hz, times_s, loop, onset_s)]
        for kind, times_s in zip(figures.BEAT_COLOURS, (beats_s[dominant], beats_s[~dominant]), strict=True)
    }
    return {kind: paths for kind, paths in kinds.items() if paths}


def _fit_plane(context: Context, loops: dict[Wave, Loop]) -> tuple[FloatArray | None, Children]:
    """The corners of the chosen plane, and how well it fits."""
    wave = context[PLANE_OF]
    points = next((loop.xyz_mv for name, loop in loops.items() if name == wave), None)
    if context[FIT] == "none":
        return None, None
    if points is None:
        return None, caption(f"No plane is drawn, since no {wave} loop is shown.")
    try:
        best, regression = fit_plane(points), fit_regression_plane(points)
    except CannotAnswerError as error:
        return None, caption(str(error))
    facts = [(f"{wave} loop planarity", number(best.planarity, 3), "")]
    if context[FIT] == "regression":
        facts.append((f"R² of {'XYZ'[regression.predicted_axis]} on the others", number(regression.r_squared, 3), ""))
    elif context.record.calibrated:
        facts.append(("RMS distance from the plane", number(1000 * best.rms_distance_mv), "µV"))
    return outline_plane(points, regression if context[FIT] == "regression" else best), stats(facts)


def _describe(analysis: Analysis, vcg: Vectorcardiogram, drawing: figures.LoopScene) -> str:
    count = analysis.median.beat_count if analysis.median else 0
    sentences = [f"The coloured loops are the median of {count} beats, with a dot every 2 ms."]
    if drawing.beats:
        first = f"the first {MOST_BEATS} beats" if len(analysis.beats) > MOST_BEATS else "the single beats"
        sentences.append(
            f"Grey lines are {first}{', and purple ones those of another shape' * (len(drawing.beats) > 1)}."
        )
    sentences += [f"No {wave} wave could be made out, so it has no loop." for wave in WAVES if wave not in vcg.loops]
    return " ".join(sentences)


VIEW = View(
    "vcg",
    "Vector loops",
    [
        Panel(
            "loops",
            "Vectorcardiogram",
            draw_loops,
            controls=(TRANSFORM, BEATS, SHOWN, PLANE_OF, FIT),
            how_to_read="At any instant the heart's electrical activity is one arrow, and each lead records that "
            "arrow's shadow in its own direction. Through a beat, the tip draws three loops: a small P, a large QRS "
            "and a narrow T. Move the slider to follow it, drag the 3D figure to turn it, and show P alone to see it "
            "large. Unless they were recorded, X, Y and Z are estimated from I, II and V1 to V6; the two "
            "transforms differ most from front to back.\n\n"
            "A normal QRS loop is smooth, points to the left and the feet, and lies almost in one plane "
            "(**planarity** near 1). Scar or a block can twist it, and crowded dots mean slow conduction. The "
            "**QRS-T angle** is normally narrow, and widens when recovery is disturbed. The **ventricular gradient** "
            "would be zero if every cell took equally long to recover. The **regression** plane, which predicts one "
            "axis from the other two, is the one that the ACM features use.",
            formula=(
                "Planarity = 1 − λ₃ / (λ₁ + λ₂ + λ₃), from the variances along the loop's principal axes",
                "cos(QRS-T angle) = QRS · T / (|QRS| |T|)",
                "Ventricular gradient = ∫ (X, Y, Z) dt, from QRS onset to T offset",
            ),
        ),
    ],
    controls=(FLOW, LENGTH, START),
)
