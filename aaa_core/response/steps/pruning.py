"""Which terms a model can do without."""

import numpy as np

from ...numerics.scaling import EPS
from .model import TINY, Model
from .primitives import add_product, block, row_products, sum_of_squares, transposed
from .solving import duals_of

Array = np.ndarray


def prune(model: Model, price: float, most: int, kept: int) -> tuple[Array, Array]:
    """Drop terms, the cheapest first, while a pole saves less than `price` or the order is above `most`.

    Returns two numbers for each of the model's poles, its constant and its term in s: how much the squared
    error would rise without it (or −1 if it is dropped), and the term's own square. The poles stay in place.
    If `kept` is 1 the constant stays whatever it saves, and if it is 2 the term in s does too.
    """
    components, terms = model.coefficients.shape
    count, size, order = len(model.poles), len(model.triangle), model.order
    costs, energies, widths = np.zeros(count + 2), np.zeros(count + 2), np.ones(count + 2, np.int64)
    for i in range(count):
        widths[i] = 2 if model.poles[i].imag else 1
    widths[count], widths[count + 1] = model.constant, model.slope
    # Dropping a term projects its dual out of the fit, and out of the other duals.
    duals = duals_of(model.triangle, terms)
    fit = transposed(block(model.triangle, size - components, size, 0, terms))
    norms = row_products(model.triangle, 0)
    while True:
        x = np.zeros((terms, components))
        add_product(x, 1.0, duals, fit)
        dd, de, xx, xy = (
            row_products(duals, 0),
            row_products(duals, 1),
            row_products(x, 0),
            row_products(x, 1),
        )
        cheapest, first, least, j = -1, 0, np.inf, 0
        for i in range(count + 2):
            if not widths[i] or costs[i] < 0:
                costs[i] = -1.0
            else:
                costs[i], energies[i] = xx[j] / dd[j], xx[j] * norms[j]
                if widths[i] == 2:
                    lean = de[j] / dd[j]
                    rest = max(xx[j + 1] - 2 * lean * xy[j] + lean * lean * xx[j], 0.0)
                    costs[i] += rest / max(dd[j + 1] - lean * de[j], EPS * dd[j + 1])
                    energies[i] += xx[j + 1] * norms[j + 1]
                # The constant has no pole to pay for, and does not count in the order.
                each = costs[i] / widths[i] * (2 if i == count else 1)
                if count <= i < count + kept:
                    costs[i] = np.inf
                elif each < least and (i != count or order <= most):
                    cheapest, first, least = i, j, each
            j += widths[i]
        if cheapest < 0 or not (least < price or order > most):
            return costs, energies
        for j in range(first, first + widths[cheapest]):
            direction, along = block(duals, j, j + 1, 0, terms), np.zeros((terms, 1))
            add_product(along, 1 / (sum_of_squares(direction) + TINY), duals, transposed(direction))
            add_product(duals, -1.0, along, direction)
        costs[cheapest] = -1.0
        order -= widths[cheapest] if cheapest != count else 0
