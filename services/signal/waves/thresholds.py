"""The fitted thresholds of wave delineation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WaveThresholds:
    """The values that place the boundaries. `services.training.waves` searches them against reference intervals."""

    qrs_smoothing_ms: float = 4  # keeps a Q wave, and loses the noise of single samples
    steep_share: float = 0.18  # of the steepest slope: anything steeper is a part of the QRS
    # The QRS is bounded by rests: speeds under a share of a typical QRS's, for a time.
    onset_rest_share: float = 0.018
    onset_rest_ms: float = 10
    offset_rest_share: float = 0.03  # the ST segment is less still than the PR segment
    offset_rest_ms: float = 14
    noise_margin: float = 1.6  # times the noise's speed, which is added to the speed at rest
    doubling_ms: float = 70  # this far from the steep part that speed has doubled: some ST segments never level out

    t_smoothing_ms: float = 14  # the T wave is slow, so it bears more smoothing
    t_end_share: float = 0.2  # the T wave ends where its last limb has slowed to this share of its speed

    p_smoothing_ms: float = 7
    p_limb_share: float = 0.45  # of the P wave's height: a level that only its two limbs cross
    p_inward_ms: float = 6  # the search for a corner starts this far inside that level...
    p_corner_reach_ms: float = 80  # ...and reaches this far outwards


THRESHOLDS = WaveThresholds()
