"""The forms that engineers use: poles and residues, state space, and a table of modes."""

from .matrix_argument import of_matrix
from .modal import modes
from .partial_fractions import PoleResidue, pole_residue
from .realisation import StateSpace, state_space

__all__ = ["PoleResidue", "StateSpace", "modes", "of_matrix", "pole_residue", "state_space"]
