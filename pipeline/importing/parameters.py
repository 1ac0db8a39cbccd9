"""S, Y and Z parameters of one network, converted by scikit-rf."""

import numpy as np

from ..errors import require

UNITS = {"S": "", "Z": "ohm", "Y": "S"}
WAVES = ("power", "pseudo", "traveling")  # what S means when a reference impedance is complex
# The labels in which an imported network keeps what else its file said.
WAVES_LABEL, MODES_LABEL = "wave_definition", "mixed_mode_order"
_MODE_FACTORS = {"S": 1, "D": 2, "C": 0.5}
# scikit-rf nudges a singular matrix by 1e-9, so a Z or Y this far from the reference stands for infinity.
_INFINITE = 1e8


def convert(matrices: np.ndarray, source: str, target: str, z0: np.ndarray, waves: str) -> np.ndarray:
    """Matrices ``(M, ports, ports)`` as other parameters, with NaN where those are infinite."""
    if source == target:
        return matrices
    network = require("skrf.network", "formats")
    known = np.isfinite(matrices).all(axis=(1, 2))
    converted = np.full(matrices.shape, np.nan, complex)
    if not known.any():
        return converted
    found, z0 = matrices[known], z0[known]
    try:
        if source != "S":
            found = getattr(network, f"{source.lower()}2s")(found, z0, s_def=waves)
        if target != "S":
            found = getattr(network, f"s2{target.lower()}")(found, z0, s_def=waves)
            scale = np.abs(z0[:, :, None]) ** (-1 if target == "Z" else 1)
            found[(np.abs(found) * scale > _INFINITE).any(axis=(1, 2))] = np.nan
    except np.linalg.LinAlgError:
        return converted
    converted[known] = found
    return converted


def mode_factors(order: str) -> np.ndarray:
    """The reference of each mode in an order such as ``D1,2 C1,2``, over that of a single-ended port."""
    return np.array([_MODE_FACTORS[mode[0]] for mode in order.split()])
