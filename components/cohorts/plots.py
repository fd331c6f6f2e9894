"""Every plot of the explorer: its name, its drawing, its controls and how to read it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from components.cohorts import drawings
from components.cohorts.drawings import Drawing, draw_distribution, draw_means
from services.cohorts.exploration import Exploration
from services.messages import N_, Message, join


@dataclass(frozen=True)
class Plot:
    """`controls` are the names of those that it follows, beyond the cohort's."""

    title: Message
    draw: Callable[[Exploration], Drawing]
    formula: str
    controls: tuple[str, ...] = ()


_MANY, _ONE, _SCALED = ("features",), ("features", "feature"), ("features", "feature", "log")
_FLOWS = ("feature", "first_flow", "second_flow")
_DELTA = N_("δ = P(first > second) − P(first < second)")
_SD = N_("SD = √(Σ (x − mean)² / (n − 1))")
_QUANTILE = N_("quantile of the k-th of n = Φ⁻¹((k − 3/8) / (n + 1/4))")
_CORRECTION = N_("corrected p of the k-th smallest of m = min over j ≥ k of (m / j) pⱼ")
_RHO = N_("ρ = the correlation of the ranks")
_DECIBELS = N_("dB = 10 log₁₀ (power / (1 mV²/Hz))")
_BISPECTRUM = N_("mean over records of abs(Σ X(f₁) X(f₂) X*(f₁ + f₂)) / N")
_ENERGY = N_("energy = instantaneous amplitude²")
PLOTS = {
    "box": Plot(N_("Box"), draw_distribution, _DELTA, _SCALED),
    "violin": Plot(N_("Violin"), draw_distribution, _DELTA, _ONE),
    "histogram": Plot(N_("Histogram"), draw_distribution, _DELTA, _SCALED),
    "mean": Plot(N_("Mean ± SD"), draw_distribution, _SD, _ONE),
    "qq": Plot(N_("Q-Q"), draw_distribution, _QUANTILE, _ONE),
    "boxes": Plot(N_("Boxes"), drawings.draw_box_grid, _CORRECTION, _MANY),
    "ranked": Plot(N_("Ranked"), drawings.draw_ranking, _CORRECTION, _MANY),
    "coefficients": Plot(N_("DFT, DCT and MFCC"), drawings.draw_coefficients, _CORRECTION),
    "scatter": Plot(N_("Scatter"), drawings.draw_scatter, _RHO, (*_SCALED, "against")),
    "correlation": Plot(N_("Correlation"), drawings.draw_correlations, _RHO, _MANY),
    "beat": Plot(N_("Beat"), partial(draw_means, title=N_("Mean beat")), ""),
    "spectrum": Plot(N_("Spectrum"), partial(draw_means, title=N_("Mean spectrum")), _DECIBELS),
    "bispectrum": Plot(N_("Bispectrum"), partial(draw_means, title=N_("Mean bispectrum")), _BISPECTRUM),
    "envelope": Plot(N_("Energy envelope"), partial(draw_means, title=N_("Mean energy envelope")), _ENERGY),
    "paired": Plot(N_("Two flows"), drawings.draw_pairs, N_("MSE = mean of (first − second)²"), _FLOWS),
    "mse": Plot(N_("MSE of each flow"), drawings.draw_mse, N_("MSE = mean of (raw − filtered)²")),
}
TAB_TITLES = {
    "one": N_("One feature"),
    "many": N_("Many features"),
    "means": N_("Group means"),
    "flows": N_("Filter flows"),
}
TABS = {
    "one": ("box", "violin", "histogram", "mean", "qq"),
    "many": ("boxes", "ranked", "coefficients", "scatter", "correlation"),
    "means": ("beat", "spectrum", "bispectrum", "envelope"),
    "flows": ("paired", "mse"),
}

HOW_TO_READ = {
    "box": N_(
        "The box holds the middle half of a group, and the line in it is the median. Whiskers reach the last record "
        "within 1.5 box heights. Points are spread sideways only so that they can be seen."
    ),
    "violin": N_(
        "A violin is a smoothed histogram: wide where records are many. It shows two peaks where a box hides them."
    ),
    "histogram": N_("Each group's bins add up to 100%, so groups of any size can be laid over each other."),
    "mean": N_(
        "The bar is the spread of the records, not the uncertainty of the mean. It holds two thirds of a normal group, "
        "and misleads for a skewed one."
    ),
    "qq": N_(
        "A normal group follows its straight line. A bow means skew, and ends that leave the line mean outliers. This "
        "is what the normality test judges."
    ),
    "boxes": N_("A box plot of each feature."),
    "ranked": N_("Each unit of a bar makes p ten times smaller. A long bar is firm evidence, not a large effect."),
    "coefficients": N_(
        "Each cell tests one coefficient between the groups; the brighter, the firmer the evidence. The first DFT and "
        "DCT coefficients describe only the slowest waves, and the MFCC the whole spectrum's shape."
    ),
    "scatter": N_(
        "Groups that overlap in each feature can still lie apart in the two together. Spearman's ρ is 1 where one "
        "feature always rises with the other, and −1 where it always falls."
    ),
    "correlation": N_("Orange features rise together, and of blue ones each falls as the other rises."),
    "beat": N_(
        "The mean of the records' median beats, laid together at the QRS. A wave whose timing varies, as the T wave's "
        "does with the rate, comes out lower and wider than in any one record. At fast rates the neighbouring beats "
        "show at the ends."
    ),
    "spectrum": N_(
        "The mean of the records' Welch spectra in decibels, so that no tall ECG outweighs the rest. Peaks survive "
        "only where a group shares its heart rate."
    ),
    "bispectrum": N_(
        "The mean of the records' bispectral magnitudes, for one segment of the normalised trace. A steady rhythm "
        "gives a lattice at multiples of its rate, and an irregular one smears it."
    ),
    "envelope": N_(
        "Each record's highest Hilbert energy at each frequency, averaged. The area under a curve is the group's mean "
        "envelope area."
    ),
    "paired": N_(
        "Every record is measured after each flow. The Bland-Altman plot shows how far the two values part: the solid "
        "line is the mean difference, and the dashed limits hold 95% of the differences if those are normal. A "
        "frequency of maximum power jumps between harmonics, so its differences seldom are."
    ),
    "mse": N_(
        "How far each flow moves each record's trace from the raw one, whether what it takes out is noise or ECG."
    ),
}
_TESTS = N_(
    "The **p-value** is how often chance alone would give a difference this large. It is **corrected** because among "
    "many features some differ by chance. The **effect size** says how large the difference is, however many records "
    "there are. Cliff's δ runs from −1 to 1, where the groups do not overlap; g and d are in standard deviations; η² "
    "and ε² are the share of the variance, of values or of ranks, that lies between the groups."
)
HOW_TO_READ |= {
    key: join([HOW_TO_READ[key], _TESTS], "\n\n") for key in (*TABS["one"], "boxes", "ranked", "coefficients")
}
