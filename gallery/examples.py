"""The paper's examples outside its section 6."""

import numpy as np
from scipy import special

from aaa_core import aaa

from .exhibit import Exhibit, Fact, condition, fitted, miss, near, problems, residue_at, steps

SPIRAL_ERRORS = [24.9, 42.8, 17.1, 8.65e-2, 1.27e-2, 9.91e-4, 5.87e-5, 1.29e-6, 3.57e-8, 6.37e-10, 1.67e-11]


def gamma() -> Exhibit:
    r = fitted("gamma")
    facts = [near("degree", 9, r.degree)]
    for k, (digits, most) in enumerate([(15, 1e-14), (15, 1e-14), (7, 1e-6), (3, 1e-2)]):
        error = abs(residue_at(r, -k) - (-1) ** k / special.factorial(k))
        facts.append(Fact(f"error in the pole at {-k}", f"{digits} digits", miss(r.poles(), -k), most=most))
        facts.append(Fact("error in its residue", "similar", error, most=10 * most))
    x = np.linspace(-1, 1, 101)
    with_poles = aaa(x, np.where((x == -1) | (x == 0), np.inf, special.gamma(x)), chordal=True)
    error = miss(with_poles.poles(), [0, -1])
    facts.append(
        Fact("section 7, infinite samples at -1 and 0: error in poles", "not tried", error, most=1e-10)
    )

    def extrapolation(panel):
        x = np.linspace(-3.5, 4.5, 1500)
        curves = {"Γ": special.gamma(x), "fit": r(x)}
        panel.curves("From 100 samples in [−1.5, 1.5]", x, curves, limit=8)

    return Exhibit(
        "Section 4: the gamma function",
        facts,
        [extrapolation, lambda panel: panel.contours("Error", r, special.gamma, (-4, 4, -3, 3))],
    )


def spiral() -> Exhibit:
    r, z = fitted("spiral"), problems()["spiral"][0]
    departure = np.abs(r.errors[:11] / SPIRAL_ERRORS - 1).max()
    facts = [
        near("steps", 12, len(r.errors)),
        Fact("errors of steps 1 to 11, relative to the printed ones", "3 digits", departure, most=5e-3),
        Fact("error of step 12", "1.30e-13", r.errors[-1], most=5e-13),
        Fact("error in the poles at 1 and -1", "15 digits", miss(r.poles(), [1, -1]), most=1e-14),
        Fact("error in the poles at 3 and -3", "1.1e-07", miss(r.poles(), [3, -3]), most=1e-6),
        Fact("error in the poles at 5 and -5", "2.8e-03", miss(r.poles(), [5, -5]), most=1e-2),
        Fact("error in the zeros at 0, 2 and -2", "9.7e-12", miss(r.roots(), [0, 2, -2]), most=1e-10),
    ]
    panels = [
        lambda panel: panel.poles("Samples and poles", r.poles(), z, (-4, 4, -3, 3)),
        lambda panel: panel.convergence("Error", {"AAA": r.errors}, {"paper": [*SPIRAL_ERRORS, 1.3e-13]}),
    ]
    return Exhibit("Section 4: tan(pi z/2) on a spiral", facts, panels)


def doublets() -> Exhibit:
    z, f, _ = problems()["doublets"]
    raw, clean, default = steps(z, f, rtol=0)[-1], fitted("doublets"), aaa(z, f)

    def weak(r):
        return np.abs(r.residues()) < 1e-13

    facts = [
        near("steps with tolerance 0", 100, len(clean.errors)),
        Fact("doublets at the last step", "58", weak(raw).sum(), 40, 75),
        Fact("doublets after clean-up", "1", weak(clean).sum(), most=1),
        near("doublets with the default tolerance", 0, weak(default).sum()),
        near("poles inside the circle after clean-up", 4, (np.abs(clean.poles()) < 0.9).sum()),
    ]
    box = (-2.4, 2.4, -1.8, 1.8)
    panels = [
        lambda panel: panel.poles("Step 100: doublets in red", raw.poles(), z, box, weak(raw)),
        lambda panel: panel.poles("After clean-up", clean.poles(), z, box, weak(clean)),
    ]
    return Exhibit("Section 5: Froissart doublets", facts, panels)


def conditioning() -> Exhibit:
    z, f, _ = problems()["1/J0"]
    iterates = steps(z, f)

    def monomials(count):
        vandermonde = np.vander(z, count)
        return np.linalg.cond(vandermonde / np.linalg.norm(vandermonde, axis=0))

    curves = {
        "AAA": [condition(z, r.support_points) for r in iterates],
        "partial fractions": [condition(z, r.poles()) if r.degree else 1 for r in iterates],
        "monomials": [monomials(r.degree + 1) for r in iterates],
    }
    ours, fractions, powers = curves.values()

    def cauchy(name):
        return condition(problems()[name][0], fitted(name).support_points, scaled=False)

    facts = [
        Fact("AAA basis of application 5, worst step", "<= 40", max(ours), most=40),
        Fact("partial fractions, last step", "exponential", fractions[-1], least=1e3),
        Fact("monomials over partial fractions, last step", "> 1", powers[-1] / fractions[-1], least=1),
        Fact(
            "unscaled AAA basis of application 3, beta = 256",
            "about 1e4",
            cauchy("tan 256z, circle"),
            most=1e5,
        ),
        Fact("unscaled AAA basis of application 8", "about 1e8", cauchy("exp"), most=1e9),
    ]
    panels = [lambda panel: panel.convergence("Condition number of the basis", curves)]
    return Exhibit("Section 11: condition numbers", facts, panels)


def zeta() -> Exhibit:
    r, z = fitted("zeta"), problems()["zeta"][0]
    facts = [
        near("degree", 29, r.degree, 1),
        Fact("error in the pole at 1", "7.8e-12", miss(r.poles(), 1), most=1e-9),
        Fact("error in its residue", "1.4e-09", abs(residue_at(r, 1) - 1), most=1e-7),
        Fact("error in the first zero", "3.2e-11", miss(r.roots(), 0.5 + 14.134725141734694j), most=1e-8),
    ]
    panels = [lambda panel: panel.phase("Phase of the fit", r, (-25, 25, -5, 45), z)]
    return Exhibit("Section 12: the zeta function", facts, panels)
