"""The window of one lead, as the Spectra, Bispectrum and Hilbert pages analyse and show it."""

from app.views import FLOW, LEAD, Context
from components import theme
from components.language import _
from components.layout import Children, graph, notice
from components.traces import Scale, plot_trace
from services.arrays import FloatArray
from services.features.traces import require_contact
from services.leads import KNOWN_LEADS
from services.messages import N_, join
from services.signal.checks import require_signal
from services.signal.transforms.spectra import MIN_SPECTRUM_S


def read_scale(context: Context) -> Scale:
    return Scale(context.start_s, context.end_s, context.record.rate_hz, context.record.calibrated)


def name_lead(context: Context) -> str:
    return N_("Lead {lead}", lead=context[LEAD]) if context[LEAD] in KNOWN_LEADS else context[LEAD]


def read_trace(context: Context, flow: str | None = None) -> FloatArray:
    """The filtered window, if it can be analysed. The raw one is checked, since a filter rings into a flat stretch."""
    require_signal(context.trace("raw"), context.record.rate_hz, method=N_("This view"), minimum_s=MIN_SPECTRUM_S)
    require_contact(context.analysis, context[LEAD])
    return context.trace(flow)


def draw_window(context: Context, flow: str | None = None) -> Children:
    """The trace itself, with whatever in it should make a reader doubt the figures below."""
    flow, lead, quality = flow or context[FLOW], context[LEAD], context.analysis.quality
    rate_hz = context.record.rate_hz
    require_signal(context.trace("raw"), rate_hz, method=N_("This view"), minimum_s=MIN_SPECTRUM_S, allow_gaps=True)
    artefacts = [(start, end) for start, end in quality.artefacts if start < context.end_s and end > context.start_s]
    doubts = []
    if artefacts:
        doubts.append(_("The shaded part is an artefact. These figures include it; the feature table leaves it out."))
    if not context.record.calibrated:
        doubts.append(_("Without a voltage calibration, amplitudes are in arbitrary units (a.u.)."))
    figure = plot_trace(context.trace(flow), read_scale(context), lead, theme.FLOW_COLOURS[flow], artefacts)
    return [notice(join(doubts)) if doubts else None, graph(figure, _("Analysed window"))]
