"""From a result's settings and a stored row to a call of the kernel."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import aaa_core
from aaa_core.backend import check_options, recheck, splits_by_port

from ..errors import UsageError
from ..options import BY_COMPONENT, given_order, gives_responses
from ..parsers import MAX_TERMS_LIMIT
from ..store.batch import Row
from ..store.records import Recording
from ..store.source import Source
from . import compiling

_KERNELS = {"aaa": "aaa", "response": "fit_response", "minimax": "minimax", "record": "fit_record"}
_READ_BY_THE_SERVICE = {
    *("method", "values", "points", "sample_dim", "shared", "units"),
    *("sample_weights", "weight_kind", "derivatives", "interval", "band", "input"),
}
_VARIANTS = {
    "symmetry",
    "degree",
    "derivatives",
    "interpolate",
    "chordal",
    "refine",
    "chunk_rows",
    "interval",
}
_UNCOMPILED = {"symmetry", "degree", "interpolate", "chordal"}
# Rounding is half a step, and an interpolant through rounded values is off by a few times that.
_PACKED_STEPS = 2


class Method:
    """A kernel function with its options bound.

    Attributes
    ----------
    name : str
    keywords : dict
        The kernel's keyword arguments that are the same for all rows.
    scale : complex
        A fit is a function of `scale` times the input's points.
    recording : Recording or None
        How to read the rows, if they are time records.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        scale: complex = 1,
        engine: str = "auto",
        recording: Recording | None = None,
    ) -> None:
        self.name, self.scale, self.recording = settings["method"], scale, recording
        self.gives_responses = gives_responses(settings)
        self.band = settings.get("band")
        self.kernel = getattr(aaa_core, _KERNELS[self.name])
        self.keywords = {k: v for k, v in settings.items() if k not in _READ_BY_THE_SERVICE}
        if "interval" in settings:
            self.keywords["domain"] = aaa_core.Interval(*map(float, settings["interval"]))
        if isinstance(settings.get("degree"), list):
            self.keywords["degree"] = tuple(settings["degree"])
        if isinstance(settings.get("poles"), list):
            self.keywords["poles"] = np.array([complex(*pair) for pair in settings["poles"]])
        self.by_component = {k: np.array(v) for k in BY_COMPONENT if isinstance(v := settings.get(k), list)}
        if _degree_over_cap(settings):  # as in a result of version 0.2 or before, where the cap won
            self.keywords["degree"] = settings["max_terms"] - 1
        if self.name == "record":
            del self.keywords["modal"]
        if self.name == "minimax":
            del self.keywords["max_terms"]
        elif engine != "auto":
            self.keywords["engine"] = engine

    def make_ready(self, components: tuple[int, ...]) -> None:
        """Load the compiled code that the method will use, if it has any."""
        plain = self.name == "aaa" and math.prod(components) == 1 and not _UNCOMPILED & set(self.keywords)
        if (plain or self.gives_responses) and self.keywords.get("engine") != "numpy":
            compiling.make_ready("aaa" if plain else "response")

    def arguments(self, row: Row, step: float = 0) -> tuple[np.ndarray, Any, dict[str, Any]]:
        """The kernel's arguments and keywords for one row. `step` is the spacing of packed values."""
        if self.recording:
            y, rate, own = self.recording.arguments(row)
            return y, rate, self.keywords | own
        points, values, weights, derivatives = row.within(self.band)
        if self.band and not len(points):
            raise ValueError("no sample lies in the band from {} to {}".format(*self.band))
        keywords = self.keywords
        if self.name == "response":
            points = points.astype(complex) * self.scale
            ports = tuple(map(slice, values.shape[1:]))  # a row may have fewer ports than the store
            keywords = keywords | {name: array[ports] for name, array in self.by_component.items()}
        if weights is not None:
            keywords = keywords | {"sample_weights": weights}
        if derivatives is not None:
            keywords = keywords | {"derivatives": derivatives}
        if step and "rtol" not in keywords and self.name != "minimax":
            peak = np.abs(values[np.isfinite(values)]).max(initial=0)
            keywords = keywords | {"rtol": packed_tolerance(step, peak)}
        return points, values, keywords

    def __call__(self, row: Row, step: float = 0) -> aaa_core.Fit:
        points, values, keywords = self.arguments(row, step)
        return self.kernel(points, values, **keywords)

    def max_error(self, fit: aaa_core.Fit, row: Row) -> float:
        """Measured again, as the kernel measured it."""
        if self.recording:
            points, values, weights = self.recording.spectrum(row)
            keywords: dict[str, Any] = {"sample_weights": weights}
        else:
            points, values, keywords = self.arguments(row)
        return recheck(fit, points, values, repeats=self.gives_responses, **keywords).max_error


def packed_tolerance(step: float, peak: float) -> float:
    return float(_PACKED_STEPS * step / max(peak, 10 * _PACKED_STEPS * step))


def _degree_over_cap(settings: Mapping[str, Any]) -> bool:
    return settings["method"] == "response" and settings.get("degree", 0) > settings["max_terms"]


def check_new_result(settings: Mapping[str, Any]) -> None:
    """Refuse settings that only an existing result may go on with."""
    if _degree_over_cap(settings):
        degree, terms = settings["degree"], settings["max_terms"]
        raise UsageError(
            f"degree {degree} needs more terms than max_terms {terms}: leave out max_terms, or lower degree"
        )


def _check_form(settings: Mapping[str, Any], source: Source) -> None:
    method, order = Method(settings), given_order(settings)
    for name, array in method.by_component.items():
        if array.shape != source.components:
            along = (
                f"along {', '.join(source.shared_dims)}" if source.components else "since nothing is shared"
            )
            raise UsageError(
                f"{name} has the shape {array.shape}, but one sample has {source.components} {along}"
            )
    if order + 2 > MAX_TERMS_LIMIT:
        raise UsageError(f"{order:,} poles need more terms than the limit of {MAX_TERMS_LIMIT:,}")
    if order >= settings["max_terms"]:
        raise UsageError(
            f"{order:,} poles need more terms than max_terms {settings['max_terms']}: leave it out"
        )
    if order > settings.get("degree", order):
        raise UsageError(f"{order:,} poles are given, which is more than degree {settings['degree']}")
    if settings.get("modal") and "poles" in settings:
        raise UsageError("modal finds the poles of the modes, so it cannot go with poles")
    if settings.get("poles") == "real" and not settings.get("stable", True):
        raise UsageError("real poles are negative, so stable cannot be turned off with them")
    if "passive" in settings and (settings.get("modal") or not settings.get("stable", True)):
        raise UsageError("passive cannot go with modal, nor without stable")
    if "passive" in settings and "delay" in settings:
        by_port = settings["delay"] != "auto" and splits_by_port(np.array(settings["delay"]))
        if settings["passive"] != "S" or not (by_port or math.prod(source.components) == 1):
            raise UsageError(
                "passive goes with a delay only for S parameters with one port, one given delay, "
                "or given delays that are each the sum of one at the input and one at the output"
            )


def check_supported(settings: Mapping[str, Any], source: Source) -> None:
    """Let the kernel refuse a combination of options now, not once for every row."""
    if settings["method"] == "response":
        _check_form(settings, source)
    if gives_responses(settings) or not (_VARIANTS & set(settings)):
        return
    facts: dict[str, Any] = {
        "derivatives": settings.get("derivatives"),
        "components": math.prod(source.components),
    }
    try:
        check_options(**Method(settings).keywords | facts)
    except ValueError as error:
        raise UsageError(f"method {settings['method']}: {error}") from None
