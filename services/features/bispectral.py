"""Features of the bispectrum."""

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.base import Feature, FeatureSet, FeatureValues
from services.features.spectral import SPECTRAL_FLOW
from services.features.traces import prepare_trace, silence_gaps
from services.messages import N_
from services.signal.filters.linear import across_gaps
from services.signal.flows import normalise_steps
from services.signal.transforms.bispectrum import (
    DEFAULT_SEGMENT_S,
    MIN_TESTABLE_SEGMENTS,
    Bispectrum,
    estimate_bispectrum,
)
from services.signal.transforms.spectra import estimate_dft


def summarise_bispectrum(bispectrum: Bispectrum, fmp_hz: float) -> FeatureValues:
    first_hz, second_hz = bispectrum.peak_hz
    return {
        "sfsb": bispectrum.count_significant(fmp_hz),
        "bicoherence_significant_share": bispectrum.significant_share,
        "bicoherence_mean": bispectrum.mean_bicoherence,
        "bispectrum_peak_f1_hz": first_hz,
        "bispectrum_peak_f2_hz": second_hz,
        "bispectrum_segments": bispectrum.segment_count,
        "bicoherence_significance_level": bispectrum.significance_level,
    }


def estimate_record_bispectrum(analysis: Analysis, lead: str) -> tuple[Bispectrum, float]:
    """The default bispectrum of a lead without its artefacts, and the fMP at which it is sliced."""
    rate_hz = analysis.record.rate_hz
    trace = across_gaps(lambda whole: normalise_steps(whole)[-1][1], prepare_trace(analysis, lead, SPECTRAL_FLOW))
    return estimate_bispectrum(trace, rate_hz), estimate_dft(silence_gaps(trace), rate_hz).fmp_hz


def compute_bispectral(analysis: Analysis, lead: str) -> FeatureValues:
    bispectrum, fmp_hz = estimate_record_bispectrum(analysis, lead)
    if not bispectrum.testable:
        raise CannotAnswerError(
            "bispectrum_few_segments",
            "Only {segments} segments fit, too few for any bicoherence to be significant. "
            "Use at least {seconds:g} s without a gap or an artefact.",
            segments=bispectrum.segment_count,
            seconds=(MIN_TESTABLE_SEGMENTS + 1) * DEFAULT_SEGMENT_S / 2,
        )
    return summarise_bispectrum(bispectrum, fmp_hz)


FEATURE_SET = FeatureSet(
    "bispectral",
    (
        Feature(
            "sfsb",
            N_("sFSB"),
            "",
            N_("Significant frequencies on the slice through the fMP; empty if that is above the band"),
            decimals=0,
        ),
        Feature(
            "bicoherence_significant_share",
            N_("Significant share"),
            "",
            N_("Share of the principal triangle above the significance level"),
            decimals=2,
        ),
        Feature("bicoherence_mean", N_("Mean bicoherence"), "", N_("Mean over the principal triangle"), decimals=2),
        Feature(
            "bispectrum_peak_f1_hz",
            N_("Peak, f₁"),
            "Hz",
            N_("The higher frequency of the largest magnitude"),
            decimals=2,
        ),
        Feature(
            "bispectrum_peak_f2_hz",
            N_("Peak, f₂"),
            "Hz",
            N_("The lower frequency of the largest magnitude"),
            decimals=2,
        ),
        Feature("bispectrum_segments", N_("Segments"), "", N_("N, the number of segments summed"), decimals=0),
        Feature("bicoherence_significance_level", N_("Significance level"), "", N_("√(9.2 / 2N)"), decimals=2),
    ),
    compute_bispectral,
    title=N_("Bispectrum"),
    summary=N_(
        "Of one lead after the diagnostic flow and normalisation, in 2 s segments to 20 Hz. The significance "
        "level falls as a record grows, so compare records of one length."
    ),
)
