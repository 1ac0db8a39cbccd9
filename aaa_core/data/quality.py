"""Whether to use a fit. Each method measures the concerns that apply to it, and all are graded here."""

import math
from collections.abc import Mapping
from typing import Any

from ..fit import CONCERNS

# For each concern, the measures above which it makes a fit doubtful, and poor.
LIMITS = {
    # The RMS error over the data's RMS. A twentieth can be seen in a plot, and a quarter hides its features.
    "large_error": (0.05, 0.25),
    # The model's peak between samples, over what they support. Twice is a resonance that nobody measured.
    "spike": (2.0, 10.0),
    # The model's peak outside the band, over the data's largest modulus. In the band it may be right.
    "unbounded": (30.0, math.inf),
    # The error at unfitted points over that at the samples. Five times no longer counts as about the same.
    "overfit": (5.0, 100.0),
    # Unknowns over data. A model that takes most of the data can match anything.
    "few_samples": (0.7, 1.0),
    # The share of the samples that was set aside. A few are routine, and with a quarter the rest are suspect.
    "outliers": (0.1, 0.25),
    # How far the response could be from the model between samples, over its peak. A fifth changes a plot.
    "undersampled": (0.2, math.inf),
    # One component's systematic error over its own RMS. The limit is above `large_error`'s, as weak ones are
    # measured less well.
    "weak_entry": (0.15, math.inf),
    # A modal fit's systematic error over the response around it. Real structures reach a third.
    "missed_mode": (0.5, math.inf),
    # Its error under the peak of a mode, over the samples there. At a half the damping can be off by as much.
    "blurred_mode": (0.5, math.inf),
    # A model with real poles' error over the sample, where that is more than noise. Labs accept 1%.
    "drift": (0.01, math.inf),
    # The rest are measured as 0 or 1.
    "short_record": (0.0, 1.0),
    "clipped": (0.0, 1.0),
    "dead_channel": (0.0, 1.0),
    "gaps": (0.0, 1.0),
    "no_mode": (0.0, 0.0),
    "unstable": (0.0, 1.0),
    "constraint": (0.0, 0.0),
}


def grade(measures: Mapping[str, float]) -> dict[str, Any]:
    """The `quality` and `concerns` of a `Fit`, from a measure of each concern. NaN counts against it."""
    concerns = tuple(name for name in CONCERNS if not measures.get(name, 0) <= LIMITS[name][0])
    poor = any(not measures[name] <= LIMITS[name][1] for name in concerns)
    return {"quality": "poor" if poor else "doubtful" if concerns else "good", "concerns": concerns}
