"""Every panel of the four analysis pages, drawn from awkward records. It gives figures or a sentence, never a fault."""

import json
from dataclasses import replace

import numpy as np
import pytest
from plotly.io.json import to_json_plotly

from app.pages import beats, bispectrum, filters, hilbert, spectra, vcg
from app.views import Choice, Context
from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.catalogue import compute_features
from services.signal.transforms.vcg import derive_vcg
from tests.synthetic import synthetic_record

ONE_LEAD_VIEWS = (spectra.VIEW, bispectrum.VIEW, hilbert.VIEW)
VIEWS = (*ONE_LEAD_VIEWS, vcg.VIEW)
RECORD = synthetic_record(rate_hz=250)


def draw(views, record, **values):
    """Each panel's JSON, or the refusal that stands in its place."""
    context, drawn = Context("id", Analysis(record), values), {}
    for view in views:
        for panel in view.panels:
            try:
                drawn[view.panel_id(panel)] = json.dumps(
                    json.loads(to_json_plotly(panel.draw(context))), ensure_ascii=False
                )
            except CannotAnswerError as refusal:
                drawn[view.panel_id(panel)] = refusal
    return drawn


def refused(drawn):
    return {key: value.code for key, value in drawn.items() if isinstance(value, CannotAnswerError)}


def with_samples(where, value):
    samples = RECORD.samples_mv.copy()
    samples[where] = value
    return replace(RECORD, samples_mv=samples)


def test_pages_show_the_numbers_of_the_feature_table():
    drawn, row = draw(VIEWS, RECORD), compute_features(Analysis(RECORD))
    assert not refused(drawn)
    for panel, name, style in [
        ("spectra-spectrum", "spectral_centroid_hz", "{:.1f}"),
        ("bispectrum-maps", "bicoherence_mean", "{:.2f}"),
        ("hilbert-envelope", "hht_envelope_area", "{:#.3g}"),
        ("vcg-loops", "qrst_angle_mean_deg", "{:.0f}°"),
    ]:
        assert f'"{style.format(row[name])}"' in drawn[panel]


@pytest.mark.parametrize("rate_hz", [100, 360])
def test_the_last_option_of_every_control_draws(rate_hz):
    record = synthetic_record(rate_hz, duration_s=12, ectopic=(3,))
    for view in VIEWS:
        controls = [x for panel in view.panels for x in panel.controls if isinstance(x, Choice)]
        options = {x.name: x.options(Analysis(record)) if callable(x.options) else x.options for x in controls}
        values = {name: [*listed][-1] for name, listed in options.items()} | {"method": "emd", "mode": "2"}
        assert not refused(draw([view], record, flow="2+", start=1, **values))


@pytest.mark.parametrize(
    ("record", "codes"),
    [
        (RECORD.window(0, 0.6), {"signal_too_short"}),
        (with_samples(np.s_[:], 0.4), {"signal_flat"}),
        (with_samples(np.s_[:], np.nan), {"signal_has_gap", "signal_fragmented"}),
    ],
)
def test_a_short_flat_or_empty_record_gets_sentences(record, codes):
    refusals = refused(draw(VIEWS, record))
    assert len(refusals) == sum(len(view.panels) for view in VIEWS)
    assert {code for key, code in refusals.items() if key != "vcg-loops"} == codes


def test_a_gap_is_refused_and_the_window_beside_it_is_not():
    record = with_samples(np.s_[:, 1800:1900], np.nan)
    drawn = draw(VIEWS, record)
    assert {x.code for key, x in drawn.items() if not key.endswith("window")} == {"signal_has_gap", "vcg_has_gap"}
    assert not refused(draw(VIEWS, record, length="5"))


def test_a_flat_stretch_is_flat_even_though_the_filter_rings_into_it():
    codes = refused(draw(ONE_LEAD_VIEWS, with_samples(np.s_[:, :1250], 0.0), length="5"))
    assert codes["spectra-spectrum"] == codes["hilbert-surface"] == "signal_flat"


def test_an_uncalibrated_record_is_never_given_in_volts():
    drawn = draw(VIEWS, replace(RECORD, calibrated=False))
    assert not refused(drawn)
    assert not [key for key, text in drawn.items() if any(x in text for x in ("(mV", " mV", '"mV', "µV"))]


def test_a_window_too_short_for_loops_does_not_blame_the_record():
    assert refused(draw([vcg.VIEW], RECORD, length="2")) == {"vcg-loops": "vcg_window_too_short"}


def test_a_lead_name_that_the_user_typed_stays_text_in_every_figure():
    def list_figures(part):
        if isinstance(part, dict):
            return [part["figure"]] if "figure" in part else list_figures(list(part.values()))
        return [figure for x in part for figure in list_figures(x)] if isinstance(part, list) else []

    editors = replace(beats.VIEW, panels=[x for x in beats.VIEW.panels if x.key in ("median", "leads", "detectors")])
    record = replace(RECORD.keep_leads(["II", "V5"]), leads=("<i>one", "<i>two"))
    drawn = draw([*ONE_LEAD_VIEWS, filters.VIEW, editors], record, detectors="latido")
    assert not refused(drawn)
    figures = json.dumps([list_figures(json.loads(panel)) for panel in drawn.values()])
    assert ("&lt;i&gt;one" in figures, "<i>" in figures) == (True, False)


def test_the_vcg_names_the_leads_that_it_lacks():
    refusal = draw([vcg.VIEW], RECORD.keep_leads(["I", "II"]))["vcg-loops"]
    assert (refusal.code, refusal.message.values["leads"]) == ("vcg_lacks_leads", [f"V{k}" for k in range(1, 7)])


def test_recorded_frank_leads_are_used_as_they_are():
    frank = replace(RECORD, samples_mv=derive_vcg(RECORD.samples_mv, RECORD.leads), leads=("X", "Y", "Z"))
    recorded, derived = (compute_features(Analysis(record), ["vcg"]) for record in (frank, RECORD))
    assert recorded["qrs_loop_peak_mv"] == pytest.approx(derived["qrs_loop_peak_mv"], rel=0.02)
    assert "QRS loop" in draw([vcg.VIEW], frank, beats="all", fit="regression")["vcg-loops"]


def test_fibrillation_has_no_p_loop():
    text = draw([vcg.VIEW], synthetic_record(250, pr_ms=None), plane="P")["vcg-loops"]
    assert "No P wave could be made out" in text
    assert "No plane is drawn" in text
