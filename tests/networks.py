"""Known networks, and checks of passivity and of circuits that share no code with the product."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from aaa_core import Barycentric
from aaa_core.forms import PoleResidue
from aaa_core.forms.conversion import barycentric_terms

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

# The RMS errors that passive models of these files in `touchstone/` must reach.
MOST_ERROR = {
    "ring slot.s2p": 2.75e-7,
    "Agilent_E5071B.s4p": 1.33e-3,
    "cst_example_4ports.s4p": 4.0e-2,
    "P1-MSL_Open_50.s1p": 1.25e-2,
    "hfss_19.2.s10p": 1.75e-6,
}


def touchstone_files(data_dir):
    found = [*(data_dir / "touchstone").glob("*"), *(data_dir / "networks").glob("*")]
    return sorted(path for path in found if path.suffix != ".txt")


def is_amplifier(path):
    """Two real ones, and the files that test encodings, whose invented values have a gain of 2."""
    return path.name.startswith(("BFU520", "190ghz", "test_encoding"))


def coupled_lines(s, count, loss, seed=0):
    """The S parameters of `count` coupled lines with skin loss, each about 9 s long: twice as many ports."""
    rng = np.random.default_rng(seed)
    modes = np.linalg.qr(rng.normal(size=(count, count)))[0]
    mismatch = rng.uniform(-0.12, 0.12, count)
    through = np.exp(-s[:, None] * rng.uniform(8, 10, count) - loss * np.sqrt(2 * s[:, None]))
    back, forth = (
        (modes * (top / (1 - (mismatch * through) ** 2))[:, None]) @ modes.T
        for top in (mismatch * (1 - through**2), through * (1 - mismatch**2))
    )
    return np.block([[back, forth], [forth, back]])


def from_poles(poles, residues, *polynomial):
    """A real model from its real and upper poles, its constant and perhaps its term in s."""
    poles, polynomial = np.array(poles, complex), np.array(polynomial, float)
    residues = np.array(residues, complex).reshape(len(poles), *polynomial.shape[1:])
    upper = poles.imag > 0
    form = PoleResidue(np.r_[poles, poles[upper].conj()], np.r_[residues, residues[upper].conj()], polynomial)
    return Barycentric(*barycentric_terms(form))


def from_function(function, poles, points):
    """The rational function with these poles, through conjugate points: one more of them than of poles."""
    upper = np.array(points, complex)
    pairs = upper.imag > 0
    z = np.r_[upper, upper[pairs].conj()]
    w = np.array([np.prod(x - np.array(poles)) / np.prod(x - z[z != x]) for x in upper])
    f = np.array([function(x) for x in upper])
    w[~pairs], f[~pairs] = w[~pairs].real, f[~pairs].real
    return Barycentric(z, np.r_[f, f[pairs].conj()], np.r_[w, w[pairs].conj()])


def random_model(rng, ports, pairs, scale=1.0, damping=(1e-4, 0.3)):
    """A stable model, not reciprocal, whose resonances are all of about the same height."""
    omega = scale * rng.uniform(0.05, 1, pairs)
    poles = np.r_[omega * (1j - np.exp(rng.uniform(*np.log(damping), pairs))), -0.3 * scale]
    residues = rng.normal(size=(pairs + 1, ports, ports, 2)) @ [1, 1j] * -poles.real[:, None, None]
    residues[-1] = residues[-1].real
    return from_poles(poles, residues, 0.3 * rng.normal(size=(ports, ports)))


def scaled(model, factor, shift=0.0):
    return Barycentric(model.support_points, model.support_values * factor + shift, model.weights)


def delayed(model, delay):
    return Barycentric(model.support_points, model.support_values, model.weights, delay=delay)


def dense_worst(model, parameter="S", count=4000, refined=12):
    """The largest gain, or the least eigenvalue of the Hermitian part, by brute force."""
    ports = round(model.support_values[0].size ** 0.5)

    def badness(s):
        h = model(np.atleast_1d(s)).reshape(-1, ports, ports)
        if parameter == "S":
            return np.linalg.svd(h, compute_uv=False)[:, 0]
        return -np.linalg.eigvalsh(h + h.conj().swapaxes(1, 2))[:, 0] / 2

    poles = model.poles()
    poles = np.r_[poles[poles.imag >= 0], -np.abs(model.support_points).max() - 1e-300]
    around = poles.imag[:, None] + poles.real[:, None] * np.sinh(np.linspace(-6, 6, 161))
    low, high = np.abs(poles).min(), np.abs(poles).max()
    even = np.linspace(0, 2 * poles.imag.max(), count)
    omega = np.unique(np.r_[np.abs(around).ravel(), even, np.geomspace(low / 1e4, high * 1e4, count)])
    values = badness(1j * omega)
    peaks = 1 + np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    ends = values.max(), *([badness(np.inf)[0]] if np.isfinite(model(np.inf)).all() else [])
    worst = max(ends)
    for k in peaks[np.argsort(-values[peaks])[:refined]]:
        a, b = omega[k - 1], omega[k + 1]
        best = minimize_scalar(lambda t, a=a, b=b: -badness(1j * (a + t * (b - a)))[0], bounds=(0, 1))
        worst = max(worst, -best.fun)
    return worst if parameter == "S" else -worst


def ngspice(folder, subcircuit, bench, analysis, nodes):
    """Run a test bench. Returns the frequencies or times, and the nodes' voltages as columns."""
    (folder / "model.cir").write_text(subcircuit, encoding="utf-8")
    vectors = " ".join(f"v({node})" for node in nodes)
    control = ["set numdgt=16", "set wr_singlescale", analysis, f"wrdata out.txt {vectors}", "quit"]
    deck = ["bench", ".include model.cir", *bench, ".control", *control, ".endc", ".end", ""]
    (folder / "bench.cir").write_text("\n".join(deck))
    (folder / "out.txt").unlink(missing_ok=True)
    run = subprocess.run(["ngspice", "-n", "-b", "bench.cir"], cwd=folder, capture_output=True, timeout=120)
    said = (run.stdout + run.stderr).decode(errors="replace")
    assert (folder / "out.txt").exists() and "error" not in said.lower(), said
    table = np.loadtxt(folder / "out.txt", ndmin=2)
    values = table[:, 1::2] + 1j * table[:, 2::2] if analysis.startswith("ac") else table[:, 1:]
    return table[:, 0], values


def simulated_parameters(folder, subcircuit, parameter, ohms, low, high):
    """Frequencies, and the matrices that ngspice finds with each port driven in turn through `ohms`."""
    ports = range(len(ohms))
    bench = ["Vs s 0 dc 0 ac 1"]
    for j in ports:
        bench.append(f"X{j} {' '.join(f'n{i}_{j}' for i in ports)} model")
        bench += [f"R{i}_{j} n{i}_{j} {'s' if i == j else 0} {ohms[i]:.17g}" for i in ports]
    nodes = [f"n{i}_{j}" for i in ports for j in ports]
    hertz, v = ngspice(folder, subcircuit, bench, f"ac dec 20 {low:g} {high:g}", nodes)
    v, ohms = v.reshape(-1, len(ohms), len(ohms)), np.array(ohms, float)[:, None]
    i = (np.eye(len(ohms)) - v) / ohms
    waves = (v - ohms * i) / np.sqrt(ohms), (v + ohms * i) / np.sqrt(ohms)
    out, into = {"S": waves, "Z": (v, i), "Y": (i, v)}[parameter]
    return hertz, out @ np.linalg.inv(into)


def transient_error(folder, model, loads, rise, duration):
    """Drive a 50 Ω S model through the first of its `loads` with a smooth step.

    Returns ngspice's largest voltage, and its largest distance from the exact solution over that voltage.
    """
    from scipy.linalg import expm

    ports = range(len(loads))
    bench = [
        f"Bs s 0 v=1-(1+time/{rise:.17g})*exp(-time/{rise:.17g})",
        f"X1 {' '.join(f'n{k}' for k in ports)} model",
        *(f"R{k} n{k} {0 if k else 's'} {loads[k]}" for k in ports),
        ".options reltol=1e-6",
    ]
    step = duration / 20000
    analysis = f"tran {step:g} {duration:g} 0 {step:g}"
    times, volts = ngspice(folder, model.spice(), bench, analysis, [f"n{k}" for k in ports])
    times, volts = times[:: len(times) // 40], volts[:: len(times) // 40]

    # In volts, the incident wave is Γ times the reflected one plus a share of the source.
    a, b, c, d = model.state_space()
    loads, n = np.array(loads, float), len(a)
    gamma, share = np.diag((loads - 50) / (loads + 50)), np.eye(len(loads))[0] * 50 / (loads[0] + 50)
    incident = np.linalg.solve(np.eye(len(loads)) - gamma @ d, np.column_stack([gamma @ c, share]))
    voltage = incident + d @ incident + np.column_stack([c, np.zeros(len(loads))])
    # The source is two lags after a constant, as three more states.
    system = np.zeros((n + 3, n + 3))
    system[:n, :n] = a
    system[:n, : n + 1] += b @ incident
    system[n : n + 2, n:] = np.array([[-1, 1, 0], [0, -1, 1]]) / rise
    exact = np.array([voltage @ expm(system * t)[: n + 1, -1] for t in times])
    return np.abs(volts).max(), np.abs(volts - exact).max() / np.abs(exact).max()
