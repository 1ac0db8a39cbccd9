"""The forms that engineers use: poles and residues, state space, modes, circuits and more; passivity."""

from .circuit import spice
from .dissipation import Passivity, delays_keep_passivity, passivity
from .matrix_argument import of_matrix
from .modal import modes
from .network import Ports, circuit_reference, is_network, to_network
from .partial_fractions import PoleResidue, pole_residue
from .realisation import StateSpace, state_space
from .relaxation import SeriesElements, chain
from .transient import transient

__all__ = [
    "Passivity",
    "PoleResidue",
    "Ports",
    "SeriesElements",
    "StateSpace",
    "chain",
    "circuit_reference",
    "delays_keep_passivity",
    "is_network",
    "modes",
    "of_matrix",
    "passivity",
    "pole_residue",
    "spice",
    "state_space",
    "to_network",
    "transient",
]
