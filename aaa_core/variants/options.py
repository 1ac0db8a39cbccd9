"""Which options go together. Nothing here needs the data."""

from typing import Any

import numpy as np

from ..numerics.arguments import checked_count
from .symmetry import SYMMETRIES

Type = tuple[int, int]


def check_options(
    *,
    symmetry: Any = None,
    degree: Any = None,
    derivatives: Any = None,
    interpolate: Any = True,
    chordal: Any = False,
    max_terms: int | None = None,
    refine: bool | None = None,
    chunk_rows: int | None = None,
    components: int = 1,
    **_: Any,
) -> None:
    """Raise the ValueError that these keywords of `aaa` would raise on any data with that many components.

    Of `derivatives`, only whether it is None counts. Keywords that go with everything are passed over.
    """
    if symmetry is not None and not (isinstance(symmetry, str) and symmetry in SYMMETRIES):
        raise ValueError(f"symmetry must be one of {', '.join(SYMMETRIES)}, not {symmetry!r}")
    for name, value in {"interpolate": interpolate, "chordal": chordal}.items():
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {value!r}")
    if degree is not None:
        terms = max(checked_type(degree)) + 1
        if max_terms is not None and terms > max_terms:
            raise ValueError(f"degree {degree} needs max_terms of at least {terms}, not {max_terms}")

    given = {
        "symmetry": symmetry is not None,
        "degree": degree is not None,
        "derivatives": derivatives is not None,
        "interpolate=False": not interpolate,
        "chordal": chordal,
        "refine": refine,
        "chunk_rows": chunk_rows is not None,
        "several components": components > 1,
    }
    variants = ("symmetry", "degree", "derivatives", "interpolate=False", "chordal")
    refused = [
        *((variant, "chunk_rows") for variant in variants),
        ("interpolate=False", "refine"),
        *(("chordal", other) for other in ("derivatives", "interpolate=False", "several components")),
    ]
    for one, other in refused:
        if given[one] and given[other]:
            raise ValueError(f"{one} cannot be combined with {other}")


def checked_type(degree: Any) -> Type:
    """`degree` as the pair (μ, ν)."""
    if isinstance(degree, np.ndarray):
        degree = degree.tolist()
    pair = degree if isinstance(degree, tuple | list) else (degree, degree)
    try:
        mu, nu = (checked_count(part, "degree", least=0) for part in pair)
    except ValueError:
        raise ValueError(
            f"degree must be a whole number n or a pair (μ, ν), each 0 or more, not {degree!r}"
        ) from None
    return mu, nu
