"""The forms that engineers use: poles and residues, state space, modes and circuits; the passivity test."""

from .circuit import spice
from .dissipation import Passivity, delays_keep_passivity, passivity
from .matrix_argument import of_matrix
from .modal import modes
from .partial_fractions import PoleResidue, pole_residue
from .realisation import StateSpace, state_space
from .relaxation import SeriesElements, chain

__all__ = [
    "Passivity",
    "PoleResidue",
    "SeriesElements",
    "StateSpace",
    "chain",
    "delays_keep_passivity",
    "modes",
    "of_matrix",
    "passivity",
    "pole_residue",
    "spice",
    "state_space",
]
