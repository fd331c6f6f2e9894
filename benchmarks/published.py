"""Latido's figures on public databases, beside those of the studies that its methods follow.

    python -m benchmarks.published --chapman DIR --plawiak DIR --frank FILE.hea...

The Chapman and Pławiak folders hold WFDB records and a labels.csv with the columns `record` and `rhythm` (AFIB and SB;
AFIB and NSR). The Frank files together hold the 12 leads and X, Y and Z of one recording.
"""

import argparse
import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.reporting import print_header, print_row
from services.analysis import Analysis
from services.arrays import FloatArray
from services.features.catalogue import compute_features
from services.features.vcg import Vectorcardiogram, summarise_vcg
from services.formats import read_record
from services.signal.transforms.bispectrum import estimate_bispectrum
from services.signal.transforms.vcg import Transform, derive_vcg

Group = dict[str, FloatArray]

SIGNIFICANT_P = 0.05
# Pławiak's fragments are in converter counts of 5 µV, and the published energies in counts squared.
COUNTS_PER_MV = 200


def compare_chapman(folder: Path) -> None:
    sets = ("filters", "spectral", "bispectral")
    af, slow = (measure_group(folder, rhythm, sets) for rhythm in ("AFIB", "SB"))
    print_header(f"Chapman, lead II: {count(af)} AF, {count(slow)} sinus bradycardia", "Published", "Latido")
    if (example := folder / "JS00898.hea").exists():
        row = compute_features(Analysis(read_record(example)), ["spectral"])
        print_row("fMP of JS00898 by FFT, Hz", "1.0", f"{row['fmp_fft_hz']:.1f}")
        print_row("fMP of JS00898 by Welch, Hz", "0.977", f"{row['fmp_welch_hz']:.3f}")
    for flow, published in {"1": 1291, "2": 572, "3": 1246}.items():
        values = np.concatenate([group[f"mse_flow{flow}_uv2"] for group in (af, slow)])
        print_row(f"Median MSE of flow {flow}, µV²", str(published), f"{np.nanmedian(values):.0f}")
    for prefix, published in {"mfcc": 8, "dft": 4, "dct": 2}.items():
        names = [f"{prefix}_{number}" for number in range(1, 14)]
        differing = sum(stats.mannwhitneyu(af[x], slow[x], nan_policy="omit").pvalue < SIGNIFICANT_P for x in names)
        print_row(f"Of the first 13 {prefix.upper()} features, those that differ", str(published), str(differing))
    for label, name in {
        "fMP by FFT, Hz": "fmp_fft_hz",
        "significant share of bicoherence": "bicoherence_significant_share",
        "sFSB": "sfsb",
    }.items():
        medians = " / ".join(f"{np.nanmedian(group[name]):.3g}" for group in (af, slow))
        print_row(f"Median {label}, AF / sinus bradycardia", "", medians)


def compare_plawiak(folder: Path) -> None:
    af, sinus = (measure_group(folder, rhythm, ("hilbert",)) for rhythm in ("AFIB", "NSR"))
    title = f"Pławiak, means of {count(af)} AF and {count(sinus)} sinus fragments"
    print_header(title, "AF, published", "AF, Latido", "Sinus, published", "Sinus, Latido")
    for label, name, scale, published in (
        ("Envelope area, 10⁵ counts²·Hz", "hht_envelope_area", COUNTS_PER_MV**2 / 1e5, ("3.86", "6.40")),
        ("Mean maximum energy, 10⁴ counts²", "hht_mean_max_energy_mv2", COUNTS_PER_MV**2 / 1e4, ("2.29", "3.46")),
        ("Mean frequency of the maximum, Hz", "hht_mean_max_frequency_hz", 1, ("12.7", "15.6")),
    ):
        ours = [f"{scale * np.nanmean(group[name]):#.3g}" for group in (af, sinus)]
        print_row(label, published[0], ours[0], published[1], ours[1])


def compare_frank(paths: list[Path]) -> None:
    parts = [read_record(path) for path in paths]
    leads = tuple(lead for part in parts for lead in part.leads)
    analysis = Analysis(replace(parts[0], samples_mv=np.vstack([part.samples_mv for part in parts]), leads=leads))
    transforms: tuple[Transform, ...] = ("recorded", "dower", "kors")
    traces = [derive_vcg(analysis.clean.samples_mv, leads, transform) for transform in transforms]
    summaries = [summarise_vcg(Vectorcardiogram.of(analysis, transform)) for transform in transforms]
    print_header("One recording with both lead systems", "Recorded", "Inverse Dower", "Kors")
    for row, axis in enumerate("XYZ"):
        correlations = (np.corrcoef(traces[0][row], derived[row])[0, 1] for derived in traces[1:])
        print_row(f"Correlation with the recorded {axis}", "", *(f"{value:.2f}" for value in correlations))
    print_row("RMS difference, µV", "", *(f"{1000 * np.sqrt(np.mean((x - traces[0]) ** 2)):.0f}" for x in traces[1:]))
    for label, name, style in (
        ("Longest QRS vector, mV", "qrs_loop_peak_mv", ".2f"),
        ("QRS loop planarity", "qrs_loop_planarity", ".3f"),
        ("QRS-T angle, peak, °", "qrst_angle_peak_deg", ".0f"),
        ("QRS-T angle, mean, °", "qrst_angle_mean_deg", ".0f"),
        ("Ventricular gradient, mV·ms", "ventricular_gradient_mv_ms", ".0f"),
    ):
        print_row(label, *("" if summary[name] is None else format(summary[name], style) for summary in summaries))


def measure_chance_bicoherence() -> None:
    """The significance level is nominally 1%, so white noise shows how optimistic it is."""
    noises = np.random.default_rng(0).normal(size=(100, 5000))
    share = np.mean([estimate_bispectrum(noise, 500).significant_share or 0 for noise in noises])
    print(f"\nSignificant share of bicoherence in 10 s of white noise: {share:.1%}")


def measure_group(folder: Path, rhythm: str, sets: tuple[str, ...]) -> Group:
    """Each numeric feature over the records of one rhythm, with NaN where a record has none."""
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        names = [label["record"] for label in csv.DictReader(file) if label["rhythm"] == rhythm]
    rows = [compute_features(Analysis(read_record(folder / f"{name}.hea")), sets) for name in names]
    numeric = [name for name in rows[0] if not any(isinstance(row[name], str) for row in rows)]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in numeric}


def count(group: Group) -> int:
    return len(group["duration_s"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chapman", type=Path)
    parser.add_argument("--plawiak", type=Path)
    parser.add_argument("--frank", type=Path, nargs="+")
    arguments = parser.parse_args()
    if not any(vars(arguments).values()):
        parser.error("name at least one database")
    if arguments.chapman:
        compare_chapman(arguments.chapman)
    if arguments.plawiak:
        compare_plawiak(arguments.plawiak)
    if arguments.frank:
        compare_frank(arguments.frank)
    measure_chance_bicoherence()


if __name__ == "__main__":
    main()
