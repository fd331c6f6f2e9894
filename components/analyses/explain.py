"""The "How to read this" of each analysis panel: a few sentences in Markdown, and the formulas."""

from typing import Any

from services.messages import N_


def _explain(text: str, *formulas: str) -> dict[str, Any]:
    """The arguments to spread into a `Panel`. A formula without words needs no translation."""
    return {"how_to_read": text, "formula": formulas}


# Filters
FLOWS = _explain(
    N_(
        "Each flow is a chain of filters. None shifts a wave in time, and all rows share one scale. Drag across any "
        "row to zoom them all; double-click to go back. The R and T marks are found anew on each trace, so you can see "
        "a filter lower or move a peak. Grey stretches are artefacts.\n\n"
        "The IIR filters are Chebyshev II, whose cut-off is where the stop band begins, so they start to bite well "
        "before it. The FIR filter's order is its length times the sampling rate: 250 for 0.5 s at 500 Hz. The wavelet "
        "level is given as at 500 Hz, and other rates get the same bands."
    ),
    N_("Wavelet threshold = σ · √(2 ln n), with σ = median |finest details| / 0.6745"),
)
REMOVED = _explain(
    N_(
        "Slow swings are baseline wander, and fuzz is muscle noise or mains. A spike at every beat is part of the QRS "
        "itself: the price of a low-pass filter."
    ),
    N_("removed = raw − filtered"),
)
STAGES = _explain(
    N_(
        "Each row is the row above it after one more stage. Robust LOESS fits a line to the 1.5 s around each sample, "
        "ignoring the beats, and subtracts it. Non-local means replaces each sample by a mean of the samples whose "
        "surroundings look alike, such as the same place in the next beat."
    ),
    N_("Non-local means: y(i) = Σ w(i, j) x(j) / Σ w(i, j), with w = exp(−patch distance² / h²)"),
)
RESPONSES = _explain(
    N_(
        "At 0 dB a frequency passes whole; at −20 dB a tenth of its amplitude is left. Wavelet denoising and non-local "
        "means adapt to the signal and have no fixed response, so flows 1 and 3 share a curve. LOESS is drawn without "
        "its reweighting. The IIR filters run forwards and backwards, which doubles their attenuation."
    ),
    N_("gain = 20 log₁₀ |H(f)|"),
)
MSE = _explain(
    N_(
        "The mean squared error compares a flow's output with the raw trace, noise and all. A filter that did nothing "
        "would score a perfect zero."
    ),
    N_("MSE = mean (raw − filtered)²"),
)
NOISE_LAB = _explain(
    N_(
        "Synthetic noise is added to the cleaned trace, so that for once the truth is known. The SNR gain says how "
        "much of that noise a flow took out: 10 dB leaves a tenth of its power. The R height kept and the ST shift say "
        "what the cleaning cost; 100 µV is one small box on ECG paper. Electrode motion shares its frequencies with "
        "the heart, which is why no flow removes it well."
    ),
    N_("SNR gain = 10 log₁₀ (variance of the noise added / variance of (flow(noisy) − flow(clean)))"),
)

# Beats
BEATS = _explain(
    N_(
        "Every measurement and finding rests on these beats, so correct them here if one is wrong. The numbers between "
        "them are RR intervals in ms. A beat is *dominant* if it has the record's usual shape; the others, such as "
        "ventricular beats, count in the heart rate but stay out of the median beat and of heart rate variability. "
        "Grey stretches are gaps or artefacts. Your edits are kept apart from the signal, which never changes."
    ),
    N_("Dominant: correlation ≥ 0.75 with the usual shape (more if early), and half to twice its size"),
)
MEDIAN = _explain(
    N_(
        "The chosen lead is black and the other usable leads grey. A wave begins when the first lead leaves the "
        "baseline and ends when the last returns, as on a hospital cart. A wave that could not be made out has no "
        "boundary and no interval: add one where you see it, or delete a P wave or T end that is not real. Boundaries "
        "that you changed are dashed."
    ),
    N_("PR = QRS onset − P onset"),
    N_("QRS = QRS end − QRS onset"),
    N_("QT = T end − QRS onset"),
)
MEDIAN_LEADS = _explain(
    N_(
        "The dominant beats are lined up, and at each instant their median is taken. What comes with every beat stays; "
        "noise and fibrillatory waves cancel. The closer the grey beats lie to the median, the more its measurements "
        "can be trusted. All leads share one scale and the same boundaries."
    )
)
DETECTORS = _explain(
    N_(
        "Latido's detector uses every lead and weighs each candidate's size, sharpness, shape and timing; it is shown "
        "here without your edits. NeuroKit2 thresholds the slope of the chosen lead. Pan-Tompkins, in SleepECG's "
        "version, follows that lead's QRS energy with adaptive thresholds. Where they disagree, look for noise, a tall "
        "T wave or an unusual beat."
    ),
    N_("Two marks are the same beat if they lie within 150 ms"),
)
TACHOGRAM = _explain(
    N_(
        "Each point is the time since the beat before. Breathing gives slow waves, atrial fibrillation a cloud, and a "
        "premature beat a short interval and then a long one. An interval of twice its neighbours is a pause or a "
        "missed beat. No interval is drawn across a gap."
    ),
    N_("Heart rate = 60,000 / mean RR"),
)
POINCARE = _explain(
    N_(
        "Each interval against the next. Sinus rhythm makes a cigar along the diagonal, atrial fibrillation a fan, and "
        "premature beats islands to either side. The ellipse reaches SD1 across the diagonal and SD2 along it."
    ),
    "SD1 = SD(RRₙ₊₁ − RRₙ) / √2",
    "SD2 = SD(RRₙ₊₁ + RRₙ) / √2",
)
HRV = _explain(
    N_(
        "RMSSD, pNN50, HF power and SD1 follow the quick changes that the vagus nerve makes with each breath. SDNN, LF "
        "power and SD2 also hold slower changes, and grow with the length of the record, so compare only records of "
        "equal length. An index marked too short is computed, but not to be relied on."
    ),
    N_("RMSSD = √mean((RRₙ₊₁ − RRₙ)²)"),
    N_("Entropies: patterns of 2 intervals, tolerance 0.2 × SDNN"),
)

# Spectra
SPECTRUM = _explain(
    N_(
        "A spectrum shows how much of each frequency the trace holds. A steady heart gives a comb: one tooth at the "
        "heart rate (1 Hz is 60 a minute) and one at each multiple of it. An irregular rhythm smears the comb. P and T "
        "waves lie below about 10 Hz, and the QRS reaches 40 Hz.\n\n"
        "The **FFT** takes the whole window at once, so it is sharp but noisy. **Welch** averages the spectra of "
        "overlapping segments of about a second, so it is smooth but blunt. The **fMP** is the frequency of maximum "
        "power: often the heart rate, sometimes a multiple of it. The shaded **useful band** runs from the first to "
        "the last frequency above 5% of that maximum."
    ),
    "X(k) = Σ x(n) exp(−2πi kn / N)",
    N_("Total energy = Σ |X(k)|² = N Σ x(n)²"),
)
FLOW_SPECTRA = _explain(
    N_(
        "Where a flow's curve lies under the raw one, it has removed that frequency. Look for wander below 0.5 Hz (the "
        "FFT shows it best), for a spike of mains hum at 50 or 60 Hz, and for the cliff of each low-pass. What goes "
        "between 20 and 50 Hz is partly the QRS itself. Every 10 dB is a factor of ten."
    ),
    N_("dB = 10 log₁₀ power"),
)
SPECTROGRAM = _explain(
    N_(
        "Each column is the spectrum of one short frame. With short frames, each QRS is a tall stripe and each T wave "
        "a low blob. With 4 s frames the beats blur together, and the heart rate and its multiples appear as level "
        "lines. No frame is sharp in both time and frequency."
    ),
    N_("S(t, f) = |Σ x(n) w(n − t) exp(−2πi f n)|², where w is a Hann window"),
)
DCT = _explain(
    N_(
        "The trace, band-passed at 0.5–40 Hz, is written as a sum of cosines. Each stem is the weight of one; the next "
        "has half a cycle more across the window. Those slower than the band are nearly zero. The line under the plot "
        "says how far the stems reach: to see the tall ones at the heart rate and its multiples, show more of them or "
        "choose a shorter window."
    ),
    "C(k) = √(2/N) Σ x(n) cos(π (n + ½) k / N)",
)
MFCC = _explain(
    N_(
        "Borrowed from speech recognition, these 13 numbers describe the shape of the spectrum in each frame of 300 "
        "ms. The first is its level, which rises at every beat; the second is its tilt from low to high frequencies; "
        "the later ones are ever finer ripples. Their means over the window serve as features. The first would drown "
        "the others, so the map scales each row by itself, unless you turn that off."
    ),
    N_("MFCC = DCT of ln(power in 26 triangular mel bands from 0.5 to 40 Hz)"),
)
WAVELETS = _explain(
    N_(
        "The db4 wavelet halves the band again and again, and unlike a spectrum keeps the timing. The finest details "
        "are mostly noise, the middle ones hold the QRS, and the approximation holds the slower waves. Each row has "
        "its own scale, and its label gives its band and its share of the power. Wavelet denoising shrinks the details "
        "and adds the levels up again."
    ),
    "x = D₁ + D₂ + … + Dₙ + Aₙ",
)

# Bispectrum
BISPECTRUM = _explain(
    N_(
        "A spectrum forgets phase. The **bispectrum** asks whether the waves at f₁, f₂ and f₁ + f₂ keep step from "
        "one segment to the next, as they do when they belong to one sharp, repeated shape. It is large where they "
        "are both strong and in step. **Bicoherence** divides their strength out: 1 is perfect step, and near 0 is "
        "none.\n\n"
        "A steady, slow rhythm is coupled almost everywhere, and a fast one in a grid at the multiples of its rate. "
        "Fibrillation is coupled less, and noise hardly at all. The dark contour is the significance level, and the "
        "dashed line is the slice through the fMP. The maps are mirrored about the diagonal, so only the principal "
        "triangle under it is counted. The level is generous: about 6% of the map of pure noise passes it."
    ),
    N_("B(f₁, f₂) = Σ X(f₁) X(f₂) X*(f₁ + f₂), over N Hann segments that overlap by half"),
    N_("Bicoherence = |B| / Σ |X(f₁) X(f₂) X*(f₁ + f₂)|"),
    N_("Significance level = √(9.2 / 2N)"),
)
SURFACES = _explain(
    N_(
        "Height and colour both show the value; drag a surface to turn it. On the linear scale, the bispectrum of a "
        "steady heart is a field of peaks at pairs of multiples of the heart rate. Bicoherence is a plateau where "
        "phases are locked, with pits where they are not."
    ),
    N_("Height = |B(f₁, f₂)|, or 20 log₁₀ |B(f₁, f₂)| in dB"),
)
SLICE = _explain(
    N_(
        "Hold one frequency at the fMP, the strongest in the trace, and let the other run across the band. Each point "
        "above the dotted level is a frequency coupled to the fMP. Their number is the **sFSB**. It depends on the "
        "segments and the band, so compare it only at the same settings."
    ),
    N_("sFSB = the number of f₁ for which bicoherence(f₁, fMP) > √(9.2 / 2N)"),
)
NORMALISATION = _explain(
    N_(
        "The bispectrum grows with the cube of the amplitude, so the trace is brought to a common size first: a "
        "straight line is taken out, what is left is scaled to run from 0 to 1, and a line is taken out again to "
        "centre it. The last row is what the maps are computed from."
    ),
    N_("Scaled = (x − min x) / (max x − min x)"),
)

# Hilbert
ENERGY_SURFACE = _explain(
    N_(
        "The trace is split into its own oscillations, the modes shown further down. At every instant each mode has "
        "one frequency and one energy, and this surface sets them out in time and frequency. Each QRS raises a range "
        "of peaks, and the quiet between beats is flat. Wide beats peak at lower frequencies than narrow ones. The "
        "first and last 0.1 s are left out. Drag to turn it.\n\n"
        "Plain **EMD** can mix fast and slow waves in one mode. **EEMD** averages the modes of many copies of the "
        "trace, each with a little seeded noise, which keeps the modes apart. **CEEMDAN** does so one mode at a time, "
        "and leaves less noise behind."
    ),
    N_("H(t, f) = a(t)² of the mode whose instantaneous frequency is f"),
)
ENVELOPE = _explain(
    N_(
        "This is the skyline of the surface, seen along the time axis: the highest energy ever reached in each 1 Hz "
        "bin. Its area is larger for tall, sharp beats. One odd beat can raise it, and it only grows with the window, "
        "so compare windows of one length."
    ),
    N_("Area = Σ maxₜ H(t, f) × 1 Hz, from 0 to 50 Hz"),
)
ENERGY_MAP = _explain(
    N_(
        "The surface from above. A spectrogram smears each wave over a band, but here each mode is one thin line, "
        "whose frequency can swing within a single beat. Rings mark each second's highest energy."
    ),
    "dB = 10 log₁₀ H(t, f)",
)
MAXIMA = _explain(
    N_(
        "For each whole second: its highest energy, and the frequency at which that came. Dotted lines are the means. "
        "The maximum is nearly always a QRS, so a low point is usually a second without a beat."
    ),
    N_("E(k) = max H(t, f), for k ≤ t < k + 1 s"),
)
MODES = _explain(
    N_(
        "Draw one smooth curve through the trace's peaks and another through its troughs, subtract their mean, and "
        "repeat until what is left swings evenly about zero: that is the first mode. Take it away and start again for "
        "the next. The first modes hold the QRS and any noise, the middle ones the P and T waves, and the last ones "
        "wander. Each row has its own scale, and its label gives its mean frequency and its share of the modes' "
        "energy. Grey modes are left out of the surface."
    ),
    "x(t) = c₁(t) + c₂(t) + … + cₙ(t) + r(t)",
)
INSTANTANEOUS = _explain(
    N_(
        "The Hilbert transform turns a mode into a rotating arrow. Its length is the amplitude, the speed at which it "
        "turns is the frequency, and its length squared is the energy. Trust the frequency only where the amplitude is "
        "large: where a mode fades, it jumps about and can even go negative."
    ),
    "c(t) + i ĉ(t) = a(t) exp(i θ(t))",
    "f(t) = θ′(t) / 2π",
)

# Vector loops
VCG = _explain(
    N_(
        "At any instant the heart's electrical activity is one arrow, and each lead records that arrow's shadow in its "
        "own direction. Through a beat, the tip draws three loops: a small P, a large QRS and a narrow T. Move the "
        "slider to follow it, drag the 3D figure to turn it, and show P alone to see it large. Unless they were "
        "recorded, X, Y and Z are estimated from I, II and V1 to V6; the two transforms differ most from front to "
        "back.\n\n"
        "A normal QRS loop is smooth, points to the left and the feet, and lies almost in one plane (**planarity** "
        "near 1). Scar or a block can twist it, and crowded dots mean slow conduction. The **QRS-T angle** is normally "
        "narrow, and widens when recovery is disturbed. The **ventricular gradient** would be zero if every cell took "
        "equally long to recover. The **regression** plane, which predicts one axis from the other two, is the one "
        "that the ACM features use."
    ),
    N_("Planarity = 1 − λ₃ / (λ₁ + λ₂ + λ₃), from the variances along the loop's principal axes"),
    N_("cos(QRS-T angle) = QRS · T / (|QRS| |T|)"),
    N_("Ventricular gradient = ∫ (X, Y, Z) dt, from QRS onset to T offset"),
)
