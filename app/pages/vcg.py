"""The VCG page: the heart's electrical vector in space, through one beat."""

from typing import cast

import numpy as np
from dash import html

from app.pages.window import read_scale
from app.views import FLOW, LENGTH, START, Choice, Context, Many, Panel, View
from components.analyses import explain
from components.analyses import vcg as figures
from components.language import _
from components.layout import Children, caption, columns, graph, number, stats
from components.traces import feature_stats
from services.analysis import Analysis
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features.vcg import Vectorcardiogram, summarise_vcg
from services.messages import N_, join
from services.record import Record
from services.signal.transforms.vcg import (
    WAVES,
    Loop,
    Transform,
    Wave,
    cut_beats,
    derive_vcg,
    fit_plane,
    fit_regression_plane,
    outline_plane,
    require_source_leads,
    source_leads,
)

# More than this many loops on top of each other show nothing new.
MOST_BEATS = 30
TRANSFORM_NAMES: dict[Transform, str] = {"recorded": N_("Recorded"), "dower": N_("Inverse Dower"), "kors": "Kors"}


def _transforms(analysis: Analysis) -> dict[str, str]:
    leads = set(analysis.record.leads)
    return {key: name for key, name in TRANSFORM_NAMES.items() if leads >= set(source_leads(key))}


def _applies(analysis: Analysis) -> bool:
    return bool(_transforms(analysis))


TRANSFORM = Choice("transform", "X, Y, Z", _transforms, shown=_applies)
BEATS = Choice("beats", N_("Beats"), {"median": N_("Median"), "all": N_("All")}, shown=_applies)
SHOWN = Many("loops", N_("Loops"), WAVES, shown=_applies)
PLANE_OF = Choice("plane", N_("Plane of"), WAVES, "QRS", shown=_applies)
FIT = Choice(
    "fit", N_("Fit"), {"best": N_("Best plane"), "regression": N_("Regression"), "none": N_("None")}, shown=_applies
)
# By whether some beats are left undrawn, and whether any has another shape.
_GREY_LINES = {
    (False, False): N_("Grey lines are the single beats."),
    (False, True): N_("Grey lines are the single beats, and purple ones those of another shape."),
    (True, False): N_("Grey lines are the first {count} beats.", count=MOST_BEATS),
    (True, True): N_(
        "Grey lines are the first {count} beats, and purple ones those of another shape.", count=MOST_BEATS
    ),
}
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
        raise CannotAnswerError("no_loop_chosen", "Choose a loop to show. This beat has {waves}.", waves=[*vcg.loops])
    beats = _cut_single_beats(analysis, filtered, transform, vcg, loops) if context[BEATS] == "all" else {}
    plane_mv, plane_facts = _fit_plane(context, loops)
    drawing = figures.LoopScene(loops, vcg.loops["QRS"].times_s[0], read_scale(context).unit, beats, plane_mv)

    cursor = drawing.find_cursor(vcg.beat)
    cursor_mv, values = vcg.beat.xyz_mv[:, cursor], summarise_vcg(vcg)
    beside = [
        figures.time_slider(drawing, vcg.beat, cursor),
        graph(figures.plot_leads(drawing, vcg.beat, cursor), _("X, Y and Z leads")),
        feature_stats({name: values[name] for name in _REPOLARISATION}, calibrated=filtered.calibrated),
        plane_facts,
    ]
    projections = [
        graph(figures.plot_projection(drawing, cursor_mv, *view), name) for name, view in figures.PROJECTIONS.items()
    ]
    top = columns(graph(figures.plot_loops(drawing, cursor_mv), _("Vector loops"), least_aspect=1.1), beside)
    return html.Div([top, columns(*projections), caption(_describe(analysis, vcg, drawing))], className="vcg")


def _read_window(context: Context, transform: Transform) -> tuple[Analysis, Record]:
    """The window's own analysis, and its leads after the chosen flow."""
    require_source_leads(context.record.leads, transform)
    span_s = context.start_s, context.end_s
    whole = context.window == slice(0, context.record.sample_count)
    analysis = context.analysis if whole else context.analysis.window(*span_s)
    if analysis.problem and not context.analysis.problem:
        raise CannotAnswerError(
            "vcg_window_too_short", "The loops need three good beats, and this window lacks them. Choose a longer one."
        )
    if not np.isfinite(analysis.record.keep_leads(source_leads(transform)).samples_mv).all():
        raise CannotAnswerError("vcg_has_gap", "The loops cannot be drawn across a gap. Choose a window without one.")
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
    wave = cast(Wave, context[PLANE_OF])
    if context[FIT] == "none":
        return None, None
    if wave not in loops:
        return None, caption(_("No plane is drawn, since no {wave} loop is shown.", wave=wave))
    points = loops[wave].xyz_mv
    try:
        best, regression = fit_plane(points), fit_regression_plane(points)
    except CannotAnswerError as error:
        return None, caption(error.message)
    facts = [(_("{wave} loop planarity", wave=wave), number(best.planarity, 3), "")]
    if context[FIT] == "regression":
        label = _("R² of {axis} on the others", axis="XYZ"[regression.predicted_axis])
        facts.append((label, number(regression.r_squared, 3), ""))
    elif context.record.calibrated:
        facts.append((_("RMS distance from the plane"), number(1000 * best.rms_distance_mv), "µV"))
    return outline_plane(points, regression if context[FIT] == "regression" else best), stats(facts)


def _describe(analysis: Analysis, vcg: Vectorcardiogram, drawing: figures.LoopScene) -> str:
    count = analysis.median.beat_count if analysis.median else 0
    sentences = [_("The coloured loops are the median of {count} beats, with a dot every 2 ms.", count=count)]
    if drawing.beats:
        sentences.append(_GREY_LINES[len(analysis.beats) > MOST_BEATS, len(drawing.beats) > 1])
    missing = [_("No {wave} wave could be made out, so it has no loop.", wave=x) for x in WAVES if x not in vcg.loops]
    return join([*sentences, *missing])


VIEW = View(
    "vcg",
    N_("Vector loops"),
    [
        Panel(
            "loops",
            N_("Vectorcardiogram"),
            draw_loops,
            controls=(TRANSFORM, BEATS, SHOWN, PLANE_OF, FIT),
            **explain.VCG,
        ),
    ],
    controls=(FLOW, LENGTH, START),
)
