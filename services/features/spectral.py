"""Features of the Fourier and cosine transforms and of the cepstrum."""

from services.analysis import Analysis
from services.arrays import FloatArray
from services.features.base import Feature, FeatureSet, FeatureValues
from services.features.traces import prepare_trace, silence_gaps
from services.messages import N_
from services.signal.transforms.spectra import (
    DCT_COUNT,
    MFCC_COUNT,
    Dft,
    Spectrum,
    estimate_dct,
    estimate_dft,
    estimate_mfcc,
    estimate_welch,
)

# Wander would win the fMP in the raw trace or after flow 2, and flows 1 and 3 weaken a slow heart's fundamental.
SPECTRAL_FLOW = "diagnostic"
DFT_COUNT = 13


def summarise_spectra(dft: Dft, welch: Spectrum) -> FeatureValues:
    low_hz, high_hz = dft.useful_band_hz
    return {
        "fmp_fft_hz": dft.fmp_hz,
        "fmp_welch_hz": welch.fmp_hz,
        "useful_band_low_hz": low_hz,
        "useful_band_high_hz": high_hz,
        "spectral_centroid_hz": dft.centroid_hz,
        "spectral_kurtosis": dft.kurtosis,
        "spectral_power_mv2": dft.total_power_mv2,
        "spectral_energy": dft.energy,
    }


def compute_spectral(analysis: Analysis, lead: str) -> FeatureValues:
    rate_hz = analysis.record.rate_hz
    trace = prepare_trace(analysis, lead, SPECTRAL_FLOW)
    dft = estimate_dft(silence_gaps(trace), rate_hz)
    return {
        **summarise_spectra(dft, estimate_welch(trace, rate_hz)),
        **_number("dft", dft.magnitude[1 : DFT_COUNT + 1]),
        **_number("dct", estimate_dct(silence_gaps(trace), rate_hz).coefficients_mv[:DCT_COUNT]),
        **_number("mfcc", estimate_mfcc(trace, rate_hz).means),
    }


def _number(prefix: str, values: FloatArray) -> FeatureValues:
    return {f"{prefix}_{number}": value for number, value in enumerate(values.tolist(), start=1)}


FEATURE_SET = FeatureSet(
    "spectral",
    (
        Feature(
            "fmp_fft_hz", N_("fMP by FFT"), "Hz", N_("Frequency of maximum power, or dominant frequency"), decimals=2
        ),
        Feature(
            "fmp_welch_hz", N_("fMP by Welch"), "Hz", N_("Frequency of maximum power in Welch's spectrum"), decimals=2
        ),
        Feature(
            "useful_band_low_hz",
            N_("Useful band from"),
            "Hz",
            N_("Lowest frequency above 5% of the maximum power"),
            decimals=1,
        ),
        Feature(
            "useful_band_high_hz",
            N_("Useful band to"),
            "Hz",
            N_("Highest frequency above 5% of the maximum power"),
            decimals=1,
        ),
        Feature(
            "spectral_centroid_hz", N_("Spectral centroid"), "Hz", N_("Mean frequency, weighted by power"), decimals=1
        ),
        Feature(
            "spectral_kurtosis", N_("Spectral kurtosis"), "", N_("Weight of the spectrum's tail; 1.8 for white noise")
        ),
        Feature(
            "spectral_power_mv2", N_("Total power"), "mV²", N_("Area under the spectrum: the variance of the trace")
        ),
        Feature(
            "spectral_energy",
            N_("Total energy"),
            "mV²·samples²",
            N_("Σ abs(X)², which grows with the number of samples"),
        ),
        *(
            Feature(
                f"dft_{k}",
                N_("DFT magnitude {k}", k=k),
                "mV·samples",
                N_("abs(X) in bin k, which lies at k over the duration"),
            )
            for k in range(1, DFT_COUNT + 1)
        ),
        Feature(
            "dct_1", N_("DCT coefficient 1"), "mV", N_("Always 0: it stands for the mean, which the band-pass removes")
        ),
        *(
            Feature(
                f"dct_{k}",
                N_("DCT coefficient {k}", k=k),
                "mV",
                N_("Orthonormal type II coefficients of the 0.5–40 Hz band"),
            )
            for k in range(2, DCT_COUNT + 1)
        ),
        Feature(
            "mfcc_1", N_("MFCC 1"), "", N_("Mean level of the log mel spectrum over all frames"), scale_dependent=True
        ),
        *(
            Feature(
                f"mfcc_{k}", N_("MFCC {k}", k=k), "", N_("Means over all frames of the shape of the log mel spectrum")
            )
            for k in range(2, MFCC_COUNT + 1)
        ),
    ),
    compute_spectral,
    title=N_("Spectra and transforms"),
    summary=N_(
        "Of one lead after the diagnostic flow. DFT and DCT coefficients depend on the record's length and rate."
    ),
)
