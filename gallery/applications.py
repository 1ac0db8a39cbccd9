"""The nine applications of the paper's section 6."""

from pathlib import Path

import numpy as np
from scipy import special

from aaa_core import Interval, aaa, minimax
from aaa_core.domains.sets import geometry_of
from tests.datasets import state_space_response

from .exhibit import Exhibit, Fact, fitted, miss, near, problems, steps

BETAS = (4, 16, 64, 256)
HALPHEN = 1 / 9.28903
DISK = (-1.3, 1.3, -1.15, 1.15)


def _polynomial_errors(f, degrees):
    """Of the least-squares polynomials on the roots of unity."""
    series = np.fft.fft(f)
    return np.array([np.abs(np.fft.ifft(series[: n + 1], len(f)) - f).max() for n in degrees])


def _quotient_errors(z, f, degrees):
    """Of the linearised least-squares fit p/q in monomials, which the paper calls ratdisk."""
    errors = []
    for n in degrees:
        powers = np.vander(z, n + 1) / np.sqrt(len(z))
        products = f[:, None] * powers
        p = powers.conj().T @ products
        q = np.linalg.svd(products - powers @ p, full_matrices=False)[2][-1].conj()
        errors.append(np.abs(powers @ p @ q / (powers @ q) - f).max())
    return np.array(errors)


def _inside(r):
    return np.count_nonzero(np.abs(r.poles()) < 1)


def analytic() -> Exhibit:
    (z, f, _), r = problems()["tan z"], fitted("tan z")
    polynomial = _polynomial_errors(f, range(64))
    facts = [
        near("degree of a polynomial with 10 digits", 52, int((polynomial < 1e-10).argmax()), 1),
        Fact("error of type (7, 7) over that of degree 52", "< 1", r.errors[7] / polynomial[52], most=1),
        near("poles in the disk, over all steps", 0, sum(map(_inside, steps(z, f)))),
        Fact(
            "error in the poles at pi/2 and -pi/2",
            "small",
            miss(r.poles(), [np.pi / 2, -np.pi / 2]),
            most=1e-9,
        ),
    ]
    panels = [lambda panel: panel.convergence("Error", {"AAA": r.errors, "polynomial": polynomial})]
    return Exhibit("Application 1: tan z on the unit circle", facts, panels)


def branch_point() -> Exhibit:
    (z, f, _), r = problems()["log(1.1 - z)"], fitted("log(1.1 - z)")
    n = np.arange(len(r.errors))
    quotient, poles = _quotient_errors(z, f, range(25)), r.poles()
    paired = aaa(z, f, symmetry="conjugate").poles()
    third = r.support_points[2]
    facts = [
        Fact("factor gained a degree", "about 9.3", np.exp(-np.polyfit(n, np.log(r.errors), 1)[0]), 8, 11),
        Fact(
            "first two support points: distance from 1 and -1",
            "0",
            miss(r.support_points[:2], [1, -1]),
            most=1e-15,
        ),
        Fact(
            "third: distance from 0.87 - 0.49i or its conjugate",
            "0",
            miss(np.array([third, third.conj()]), 0.87 - 0.49j),
            most=0.01,
        ),
        Fact(
            "largest angle of a pole from the cut, in radians",
            "small",
            np.abs(np.angle(poles)).max(),
            most=0.3,
        ),
        Fact(
            "least error of p/q in monomials, over that of AAA", "> 1", quotient.min() / r.max_error, least=10
        ),
        Fact(
            "section 8, conjugate symmetry: poles without a partner",
            "not tried",
            np.count_nonzero(~np.isin(paired.conj(), paired)),
            0,
            0,
        ),
    ]
    curves = {
        "AAA": r.errors,
        "p/q in monomials": quotient,
        "polynomial of degree 2n": _polynomial_errors(f, range(0, 50, 2)),
    }
    panels = [
        lambda panel: panel.convergence("Error", curves, {"best rate": 9.28**-n}),
        lambda panel: panel.phase("Phase, with zeros and poles", r, (-1.5, 4.5, -2.2, 2.2), z),
    ]
    return Exhibit("Application 2: log(1.1 - z) on the unit circle", facts, panels)


def _tangent_panels(where):
    def contours(beta):
        r = fitted(f"tan {beta}z, {where}")
        return lambda panel: panel.contours(f"Error for β = {beta}", r, lambda z: np.tan(beta * z), DISK)

    curves = {f"β = {beta}": fitted(f"tan {beta}z, {where}").errors for beta in BETAS}
    return [lambda panel: panel.convergence("Error", curves), contours(16), contours(64)]


def _typical_error_inside(beta, where):
    z = np.linspace(-0.9, 0.9, 101) + 0.01j
    return np.median(np.abs(fitted(f"tan {beta}z, {where}")(z) - np.tan(beta * z)))


def boundary_values() -> Exhibit:
    facts = [
        near(f"degree for beta = {beta}", degree, fitted(f"tan {beta}z, circle").degree, 2)
        for beta, degree in zip(BETAS, (14, 28, 49, 62), strict=True)
    ]
    facts += [
        Fact("median error inside for beta = 16", "small", _typical_error_inside(16, "circle"), most=1e-4),
        Fact("median error inside for beta = 64", "large", _typical_error_inside(64, "circle"), least=1e-2),
    ]
    return Exhibit("Application 3: tan(beta z) from the unit circle", facts, _tangent_panels("circle"))


def interior_values() -> Exhibit:
    counts = [_inside(fitted(f"tan {beta}z, disk")) for beta in BETAS]
    facts = [
        near(f"poles in the disk for beta = {BETAS[k]}", n, counts[k]) for k, n in enumerate((2, 10, 40))
    ]
    worst = max(fitted(f"tan {beta}z, disk").relative_error for beta in BETAS)
    facts += [
        Fact("poles in the disk for beta = 256, where f has 162", "164", counts[3], 162, 166),
        Fact("largest relative error", "13 digits", worst, most=1e-13),
        Fact("median error inside for beta = 64", "small", _typical_error_inside(64, "disk"), most=1e-10),
    ]
    return Exhibit("Application 4: tan(beta z) from the whole disk", facts, _tangent_panels("disk"))


def rectangle() -> Exhibit:
    r = fitted("1/J0")
    facts = [
        near("degree", 12, r.degree),
        Fact("error in the three poles", "14 digits", miss(r.poles(), special.jn_zeros(0, 3)), most=1e-13),
    ]
    panels = [lambda panel: panel.contours("Error", r, lambda z: 1 / special.jv(0, z), (-4, 14, -7, 7))]
    return Exhibit("Application 5: 1/J0 in a rectangle", facts, panels)


def disconnected() -> Exhibit:
    r, z = fitted("sign"), problems()["sign"][0]
    facts = [
        Fact("steps", "51", len(r.errors), 36, 55),
        Fact("degree after clean-up", "43", r.degree, 35, 50),
        Fact("relative error", "13 digits", r.relative_error, most=1e-13),
        Fact("doublets left", "0", np.count_nonzero(np.abs(r.residues()) < 1e-13), 0, 0),
    ]
    panels = [lambda panel: panel.contours("Error", r, lambda x: np.sign(x.real), (-4, 4, -3, 3), z)]
    return Exhibit("Application 6: sign(Re z) on a square and a circle", facts, panels)


def absolute_value() -> Exhibit:
    x, interval = np.linspace(-1, 1, 200_000), Interval(-1, 1)
    core = steps(x, np.abs(x), max_terms=21)
    free = np.array([interval.admits(r) for r in core])
    even, held = aaa(x, np.abs(x), symmetry="even", rtol=1e-10), aaa(x, np.abs(x), domain=interval)
    graded = np.concatenate([-np.logspace(0, -7, 700), [0], np.logspace(-7, 0, 700)])
    best = {n: minimax(graded, np.abs(graded), n).max_error for n in range(2, 21, 2)}
    stahl = 8 * np.exp(-np.pi * np.sqrt(np.arange(55)))
    facts = [
        near("odd degrees from 3 to 19 with no pole in [-1, 1]", 0, free[3::2].sum()),
        near("even degrees up to 6 with no pole there", 4, free[:7:2].sum()),
        Fact("unlike the paper: even degrees from 8 to 20 with none", "0", free[8::2].sum(), least=1),
        Fact("with even symmetry: error", "10 digits", even.max_error, most=1e-10),
        Fact("its degree", "<= 80", even.degree, most=80),
        near("its poles in [-1, 1]", 0, geometry_of(interval).holds(even, even.poles()).sum()),
        Fact("with the interval as domain: error", "not tried", held.max_error, most=1e-13),
        Fact("best error of degree 20 over 8 exp(-pi sqrt n)", "tends to 1", best[20] / stahl[20], 0.7, 1),
    ]

    def convergence(panel):
        curves = {"AAA": [np.abs(r(x) - np.abs(x)).max() for r in core], "minimax": best}
        curves["even symmetry"] = dict(zip(range(0, 200, 2), even.errors, strict=False))
        panel.convergence("Error on the samples", curves, {"8 exp(−π√n)": stahl})

    return Exhibit("Application 7: |x| on 200,000 points", facts, [convergence])


def _swings(errors, share):
    """The extrema of alternating sign that reach this share of the largest."""
    return 1 + np.count_nonzero(np.diff(np.sign(errors[np.abs(errors) > share * np.abs(errors).max()])))


def exponential() -> Exhibit:
    (x, f, _), r = problems()["exp"], fitted("exp")
    best = 2 * HALPHEN ** (np.arange(len(r.errors)) + 0.5)
    levelled = minimax(x, f, 12)
    facts = [
        near("degree", 14, r.degree, 1),
        Fact("error over the best, median of the steps", "<= 10", np.median(r.errors / best), most=10),
        Fact("extrema of alternating sign", "26", _swings(f - r(x), 0.01), 20, 30),
        Fact(
            "section 10, minimax of degree 12: error over the best",
            "not tried",
            levelled.max_error / best[12],
            0.9,
            1.05,
        ),
        Fact("its extrema within 5% of the largest", "2n + 2", _swings(f - levelled(x), 0.95), 26, 26),
    ]
    curves = {"AAA": f - aaa(x, f, max_terms=13)(x), "minimax": f - levelled(x)}
    panels = [
        lambda panel: panel.convergence("Error", {"AAA": r.errors}, {"best": best}),
        lambda panel: panel.curves("Error curves of degree 12", -x, curves, label="−x", scale="log"),
    ]
    return Exhibit("Application 8: exp on the negative axis", facts, panels)


def read_beam(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The response at 500 frequencies and at their conjugates."""
    s = 1j * np.logspace(-2, 2, 500)
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    try:
        h = state_space_response(path, s)[:, 0, 0]
    except Exception as error:  # SciPy's reader has many ways to fail on another kind of file
        raise ValueError(f"{path} is not a MAT file with the matrices A, B and C: {error}") from None
    return np.concatenate([s, s.conj()]), np.concatenate([h, h.conj()])


def beam(s: np.ndarray, h: np.ndarray) -> Exhibit:
    r, iterates = aaa(s, h, rtol=1e-5), steps(s, h, rtol=1e-5)
    unstable = sum(bool((step.poles().real >= 0).any()) for step in iterates)
    facts = [
        Fact("relative error", "1e-5", r.relative_error, most=1e-5),
        Fact("degree, from 348", "in a figure", r.degree, 44, 48),
        near("poles in the right half-plane", 0, np.count_nonzero(r.poles().real >= 0)),
        near("steps with a pole there", 0, unstable),
    ]
    upper = s.imag > 0
    curves = {"beam": np.abs(h[upper])} | {
        f"step {m}": np.abs(step(s[upper])) for m, step in enumerate(iterates, 1) if m in (3, 7, 13)
    }
    panels = [
        lambda panel: panel.curves("Modulus", s.imag[upper], curves, label="ω", scale="loglog"),
        lambda panel: panel.convergence("Error", {"AAA": r.errors}),
    ]
    return Exhibit("Application 9: the clamped beam", facts, panels)
