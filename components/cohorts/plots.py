"""Every plot of the explorer: its name, its drawing, its controls and how to read it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from components.cohorts import distributions, drawings
from components.cohorts.drawings import Drawing, draw_distribution
from services.cohorts.exploration import Exploration


@dataclass(frozen=True)
class Plot:
    """`controls` are the names of those that it follows, beyond the cohort's."""

    title: str
    draw: Callable[[Exploration], Drawing]
    controls: tuple[str, ...]
    how_to_read: str
    formula: str = ""


_ONE, _SCALED = ("features", "feature"), ("features", "feature", "log")
_TESTS = (
    "\n\nThe **p-value** is how often chance alone would give a difference this large. It is **corrected** because "
    "among many features some differ by chance. The **effect size** says how large the difference is, however many "
    "records there are. Cliff's δ runs from −1 to 1, where the groups do not overlap; g and d are in standard "
    "deviations; η² and ε² are the share of the variance, of values or of ranks, that lies between the groups."
)
_DELTA = "δ = P(first > second) − P(first < second)"
_CORRECTION = "corrected p of the k-th smallest of m = min over j ≥ k of (m / j) pⱼ"
TABS: dict[str, dict[str, Plot]] = {
    "One feature": {
        "box": Plot(
            "Box",
            partial(draw_distribution, plot=distributions.plot_boxes, logs=True),
            _SCALED,
            "The box holds the middle half of a group, and the line in it is the median. Whiskers reach the last "
            f"record within 1.5 box heights. Points are spread sideways only so that they can be seen.{_TESTS}",
            _DELTA,
        ),
        "violin": Plot(
            "Violin",
            partial(draw_distribution, plot=distributions.plot_violins),
            _ONE,
            f"A violin is a smoothed histogram: wide where records are many. It shows two peaks where a box hides "
            f"them.{_TESTS}",
            _DELTA,
        ),
        "histogram": Plot(
            "Histogram",
            partial(draw_distribution, plot=distributions.plot_histograms, logs=True),
            _SCALED,
            f"Each group's bins add up to 100%, so groups of any size can be laid over each other.{_TESTS}",
            _DELTA,
        ),
        "mean": Plot(
            "Mean ± SD",
            partial(draw_distribution, plot=distributions.plot_means),
            _ONE,
            "The bar is the spread of the records, not the uncertainty of the mean. It holds two thirds of a normal "
            f"group, and misleads for a skewed one.{_TESTS}",
            "SD = √(Σ (x − mean)² / (n − 1))",
        ),
        "qq": Plot(
            "Q-Q",
            partial(draw_distribution, plot=distributions.plot_quantiles),
            _ONE,
            "A normal group follows its straight line. A bow means skew, and ends that leave the line mean outliers. "
            f"This is what the normality test judges.{_TESTS}",
            "quantile of the k-th of n = Φ⁻¹((k − 3/8) / (n + 1/4))",
        ),
    },
    "Many features": {
        "boxes": Plot(
            "Boxes", drawings.draw_box_grid, ("features",), f"A box plot of each feature.{_TESTS}", _CORRECTION
        ),
        "ranked": Plot(
            "Ranked",
            drawings.draw_ranking,
            ("features",),
            f"Each unit of a bar makes p ten times smaller. A long bar is firm evidence, not a large effect.{_TESTS}",
            _CORRECTION,
        ),
        "coefficients": Plot(
            "DFT, DCT and MFCC",
            drawings.draw_coefficients,
            (),
            "Each cell tests one coefficient between the groups; the brighter, the firmer the evidence. The first DFT "
            f"and DCT coefficients describe only the slowest waves, and the MFCC the whole spectrum's shape.{_TESTS}",
            _CORRECTION,
        ),
        "scatter": Plot(
            "Scatter",
            drawings.draw_scatter,
            (*_SCALED, "against"),
            "Groups that overlap in each feature can still lie apart in the two together. Spearman's ρ is 1 where one "
            "feature always rises with the other, and −1 where it always falls.",
            "ρ = the correlation of the ranks",
        ),
        "correlation": Plot(
            "Correlation",
            drawings.draw_correlations,
            ("features",),
            "Orange features rise together, and of blue ones each falls as the other rises.",
            "ρ = the correlation of the ranks",
        ),
    },
    "Group means": {
        key: Plot(title, partial(drawings.draw_means, key=key), (), how_to_read, formula)
        for key, title, how_to_read, formula in (
            (
                "beat",
                "Beat",
                "The mean of the records' median beats, laid together at the QRS. A wave whose timing varies, as the T "
                "wave's does with the rate, comes out lower and wider than in any one record. At fast rates the "
                "neighbouring beats show at the ends.",
                "",
            ),
            (
                "spectrum",
                "Spectrum",
                "The mean of the records' Welch spectra in decibels, so that no tall ECG outweighs the rest. Peaks "
                "survive only where a group shares its heart rate.",
                "dB = 10 log₁₀ (power / (1 mV²/Hz))",
            ),
            (
                "bispectrum",
                "Bispectrum",
                "The mean of the records' bispectral magnitudes, for one segment of the normalised trace. A steady "
                "rhythm gives a lattice at multiples of its rate, and an irregular one smears it.",
                "mean over records of abs(Σ X(f₁) X(f₂) X*(f₁ + f₂)) / N",
            ),
            (
                "envelope",
                "Energy envelope",
                "Each record's highest Hilbert energy at each frequency, averaged. The area under a curve is the "
                "group's mean envelope area.",
                "energy = instantaneous amplitude²",
            ),
        )
    },
    "Filter flows": {
        "paired": Plot(
            "Two flows",
            drawings.draw_pairs,
            ("feature", "first_flow", "second_flow"),
            "Every record is measured after each flow. The Bland-Altman plot shows how far the two values part: the "
            "solid line is the mean difference, and the dashed limits hold 95% of the differences if those are normal. "
            "A frequency of maximum power jumps between harmonics, so its differences seldom are.",
            "MSE = mean of (first − second)²",
        ),
        "mse": Plot(
            "MSE of each flow",
            drawings.draw_errors,
            (),
            "How far each flow moves each record's trace from the raw one, whether what it takes out is noise or ECG.",
            "MSE = mean of (raw − filtered)²",
        ),
    },
}
PLOTS = {key: plot for plots in TABS.values() for key, plot in plots.items()}
