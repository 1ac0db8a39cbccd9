"""The synthetic responses that benchmarks and tests share."""

from typing import NamedTuple

import numpy as np
from scipy import special


class Modal(NamedTuple):
    s: np.ndarray  # (M,) points iω
    values: np.ndarray  # (N, M) with noise
    truth: np.ndarray  # (N, M) without
    sigma: np.ndarray  # (N,) RMS modulus of the noise
    poles: np.ndarray  # (N, modes), upper half-plane


def modal(n, points=1000, modes=10, noise=0.0, seed=0):
    """`n` lightly damped responses on ω in [1, 1000], with complex noise of `noise` · max|H|."""
    rng = np.random.default_rng(seed)
    s = 1j * np.logspace(0, 3, points)
    omega = 10 ** rng.uniform(0.2, 2.8, (n, modes))
    zeta = 10 ** rng.uniform(-2.3, -1.3, (n, modes))
    poles = omega * (-zeta + 1j * np.sqrt(1 - zeta**2))
    residues = omega * zeta * rng.uniform(0.2, 1, (n, modes)) * np.exp(2j * np.pi * rng.random((n, modes)))
    truth = np.zeros((n, points), complex)
    for p, c in zip(poles.T[:, :, None], residues.T[:, :, None], strict=True):
        truth += c / (s - p) + c.conj() / (s - p.conj())
    sigma = noise * np.abs(truth).max(axis=1)
    values = truth
    if noise:
        draws = rng.standard_normal(truth.shape) + 1j * rng.standard_normal(truth.shape)
        values = truth + sigma[:, None] * draws / np.sqrt(2)
    return Modal(s, values, truth, sigma, poles)


def paper_problems():
    """The examples of Nakatsukasa, Sète and Trefethen that need no data file: name → (z, f, options)."""
    rng = np.random.default_rng(0)

    def circle(n):
        return np.exp(2j * np.pi * np.arange(n) / n)

    disk = np.concatenate([circle(1000), np.sqrt(rng.random(3000)) * np.exp(2j * np.pi * rng.random(3000))])
    side = 1 + 1j * np.linspace(-1, 1, 250, endpoint=False)
    square_and_circle = np.concatenate([*(side * 1j**k - 1.5 for k in range(4)), circle(1000) + 1.5])
    rectangle = 10 * rng.random(2000) + 1j * rng.uniform(-1, 1, 2000)
    problems = {
        "gamma": (np.linspace(-1.5, 1.5, 100), special.gamma, {}),
        "spiral": (np.exp(np.linspace(-0.5, 0.5 + 15j * np.pi, 1000)), lambda z: np.tan(np.pi * z / 2), {}),
        "doublets": (circle(1000), lambda z: np.log(2 + z**4) / (1 - 16 * z**4), {"rtol": 0}),
        "tan z": (circle(128), np.tan, {}),
        "log(1.1 - z)": (circle(256), lambda z: np.log(1.1 - z), {}),
        "1/J0": (rectangle, lambda z: 1 / special.jv(0, z), {}),
        "sign": (square_and_circle, lambda z: np.sign(z.real), {}),
        "exp": (-np.logspace(-3, 4, 4000), np.exp, {"rtol": 1e-12}),
        "zeta": (np.linspace(4 - 40j, 4 + 40j, 100), special.zeta, {}),
    }
    for beta in (4, 16, 64, 256):
        problems[f"tan {beta}z, circle"] = (circle(1000), lambda z, b=beta: np.tan(b * z), {})
        problems[f"tan {beta}z, disk"] = (disk, lambda z, b=beta: np.tan(b * z), {"max_terms": 250})
    return {name: (z, function(z), options) for name, (z, function, options) in problems.items()}


SMOOTHING = {
    "smoothed over 3": [0.5, 1, 0.5],
    "smoothed over 5": [1] * 5,
    "smoothed over 9": np.hanning(11)[1:-1],
}
NOISES = ("white", *SMOOTHING, "Student's t", "proportional", "spikes")


def with_noise(truth, kind, rng, level=1e-3):
    """One response with noise of one of `NOISES`, and its σ: `level` of the peak, or 1% if proportional."""
    count, sigma = len(truth), level * np.abs(truth).max()
    window = np.array(SMOOTHING.get(kind, [1.0]))
    white = rng.standard_normal((count + len(window) - 1, 2)) @ [1, 1j] / np.sqrt(2)
    noise = np.convolve(white, window / np.linalg.norm(window), "valid")
    if kind == "proportional":
        return truth * (1 + 0.01 * noise), 0.01 * np.sqrt(np.mean(np.abs(truth) ** 2))
    if kind == "Student's t":
        noise = rng.standard_t(3, (count, 2)) @ [1, 1j] / np.sqrt(6)
    if kind == "spikes":
        noise[rng.choice(count, 4, replace=False)] += 200 * np.exp(2j * np.pi * rng.random(4))
    return truth + sigma * noise, sigma


def gains(fit, s, h):
    """A fit's largest modulus in the band, and from DC to ten times the band, over the data's."""
    omega, poles = np.sort(np.abs(s.imag)), np.abs(fit.poles().imag)
    between = np.interp(np.arange(4 * len(omega) - 3) / 4, np.arange(len(omega)), omega)
    below = np.geomspace(omega[omega > 0][0] / 1000, omega[-1], 500)
    grid = np.concatenate(
        [between, below, np.linspace(0, 10 * omega[-1], 3000), poles[poles < 10 * omega[-1]]]
    )
    gain = np.abs(fit(1j * grid)).reshape(len(grid), -1).max(axis=1) / np.abs(h).max()
    return gain[(omega[0] <= grid) & (grid <= omega[-1])].max(), gain.max()


def coil(hertz, inductance, resistance, skin, capacitance):
    """The S parameters of R + skin·√f + 2πif·L in series between 50 Ω ports, with a capacitor at each."""
    s = 2j * np.pi * np.asarray(hertz)
    z, y = (resistance + skin * np.sqrt(hertz) + s * inductance) / 50, s * capacitance * 50
    total = 2 * (1 + z * y) + z + y * (2 + z * y)
    back, forth = (z - y * (2 + z * y)) / total, 2 / total
    return np.moveaxis(np.array([[back, forth], [forth, back]]), 2, 0)


def series_resistance(s_parameters):
    """The resistance between two 50 Ω ports, from their S parameters at one frequency."""
    (a, b), (c, d) = s_parameters
    return (50 * ((1 + a) * (1 + d) - b * c) / (2 * c)).real


class Sweep(NamedTuple):
    s: np.ndarray
    values: np.ndarray
    dense: np.ndarray  # points between the samples, every peak among them
    truth: np.ndarray  # at those

    def off(self, fit):
        """A fit's largest error between the samples, over the truth's peak."""
        return np.abs(fit(self.dense) - self.truth).max() / np.abs(self.truth).max()


def sparse_sweep(seed):
    """Five noisy modes on ω in [1, 100]. Even seeds lack a quarter of the band, odd ones have few samples."""
    rng = np.random.default_rng(seed)
    count = rng.integers(40, 250) if seed % 2 else rng.integers(200, 600)
    place = np.linspace(0, 1, count)
    if seed % 2 == 0:
        start = rng.uniform(0.05, 0.7)
        place = place[(place < start) | (place > start + 0.25)]
    spacing = (lambda x: 100**x) if rng.random() < 0.5 else (lambda x: 1 + 99 * x)
    omega, zeta = spacing(rng.uniform(0.05, 0.95, 5)), 10 ** rng.uniform(-2.7, -1.3, 5)
    poles = omega * (1j - zeta)
    residues = omega * zeta * rng.uniform(0.2, 1, 5) * np.exp(2j * np.pi * rng.random(5))
    s, dense = 1j * spacing(place), 1j * np.append(spacing(np.linspace(0, 1, 4000)), omega)
    clean, truth = (
        1 / (x[:, None] - poles) @ residues + 1 / (x[:, None] - poles.conj()) @ residues.conj()
        for x in (s, dense)
    )
    sigma = 10 ** rng.uniform(-4, -1.5) * np.abs(clean).max()
    return Sweep(s, clean + sigma * rng.standard_normal((len(s), 2)) @ [1, 1j] / np.sqrt(2), dense, truth)


def cable(s, delay=50e-9):
    """A matched line with skin loss."""
    return np.exp(-delay * s - np.sqrt(2e-10 * s))


def drifted(hertz, impedance, by_time):
    """A spectrum whose series resistance grows by half, evenly over the samples or over their time."""
    spent = np.cumsum(1 / hertz + 0.3 if by_time else np.ones(len(hertz)))  # a period, and time to settle
    return impedance + 0.5 * impedance.real.min() * spent / spent[-1]
