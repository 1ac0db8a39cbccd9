"""The examples of Nakatsukasa, Sète and Trefethen, "The AAA algorithm for rational approximation"."""

from . import applications, examples

# In the paper's order. The beam, which needs its data file, is `applications.beam`.
EXHIBITS = {
    "gamma": examples.gamma,
    "spiral": examples.spiral,
    "doublets": examples.doublets,
    "analytic": applications.analytic,
    "branch-point": applications.branch_point,
    "boundary-values": applications.boundary_values,
    "interior-values": applications.interior_values,
    "rectangle": applications.rectangle,
    "disconnected": applications.disconnected,
    "abs": applications.absolute_value,
    "exp": applications.exponential,
    "conditioning": examples.conditioning,
    "zeta": examples.zeta,
}
