"""What a pole is worth, and how to do without those that are worth least.

A term is a pair, a real pole or, last of all, the proportional term.
"""

import math
from collections.abc import Iterator

import numpy as np

from .linear import Model, solve
from .whiteness import local_power

# A proportional term costs nearly as much as a pole, since a false one makes the model improper.
_SLOPE = 0.9


def price(model: Model) -> float:
    """The fall in the squared error that one more pole must bring, to be more than a fit to noise.

    For one component this is the Bayesian information criterion's. Further components add only residues,
    which cannot seek out the noise as a pole can, so they cost what Akaike's criterion asks.
    """
    variances, search = model.variances, 2 * math.log(max(model.problem.equations, 20))
    loudest = variances.max()
    # The variance is itself uncertain when little freedom is left.
    return float(search * loudest + 2 * (variances.sum() - loudest)) * (1 + search / max(model.freedom, 1))


def size(model: Model) -> float:
    """What the model costs, in prices of a pole."""
    return model.n_poles + model.constant / 2 + _SLOPE * model.slope


def orders(model: Model) -> np.ndarray:
    """What each term adds to the order."""
    return np.concatenate([1 + (model.poles.imag > 0), np.ones(int(model.slope), int)])


def costs(model: Model) -> np.ndarray:
    """The rise in the squared error from dropping each term, while the other poles stay."""
    return _costs(model, model.transform, model.coefficients)


def constant_cost(model: Model) -> float:
    column = model.n_poles
    return float((model.coefficients[:, column] ** 2).sum() / (model.transform[:, column] ** 2).sum())


def prune(model: Model, each: float) -> Model:
    """Drop terms that bring less than `each` a pole, or than its like where the noise is above average."""
    prices = each * orders(model).astype(float)
    prices[len(model.poles) :] *= _SLOPE
    if len(model.poles) and costs(model).min() < 100 * each:
        reach = np.abs(np.delete(model.cauchy, np.s_[model.pairs : 2 * model.pairs], axis=0)) ** 2
        if model.problem.weights is not None:
            reach *= model.problem.weights**2
        power = local_power(model.errors)
        local = reach @ power / np.maximum(reach.sum(axis=1), 1e-300)
        prices[: len(local)] *= np.maximum(1, local * len(power) / max(model.rss, 1e-300))
    return _eliminate(model, np.maximum(prices, 1e-300), None)


def shrink(model: Model, order: int) -> Model:
    """Drop the cheapest terms until the order is at most this."""
    return _eliminate(model, orders(model), order)


def smaller(model: Model, limit: float) -> Iterator[Model]:
    """Promising models with a term less, if that costs under `limit`, or with a real pole for a pair."""
    rises = costs(model)
    for term in np.argsort(rises / orders(model))[:2]:
        if rises[term] < limit:
            yield _keeping(model, np.arange(len(rises)) != term)
    if model.pairs:
        pairs = model.poles[: model.pairs]
        flattest = int((pairs.imag / np.abs(pairs.real)).argmin())
        if pairs[flattest].imag < 2 * abs(pairs[flattest].real) or abs(pairs[flattest]) > 2:
            poles = model.poles.copy()
            poles[flattest] = math.copysign(abs(pairs[flattest]), pairs[flattest].real)
            yield model.with_poles(poles)


def _eliminate(model: Model, prices: np.ndarray, order: int | None) -> Model:
    """Backward elimination on the small triangular factor: down to `order`, or else while it pays."""
    sizes, pairs = orders(model), model.pairs
    keep = np.ones(len(sizes), bool)
    root, c = model.transform.copy(), model.coefficients.copy()
    while keep.any():
        worth = np.where(keep, _costs(model, root, c) / prices, np.inf)
        excess = 0 if order is None else sizes[keep].sum() - order
        term = int((worth * sizes if excess == 1 else worth).argmin())
        if excess <= 0 and (order is not None or worth[term] > 1):
            break
        keep[term] = False
        last = term + pairs if term < len(model.poles) else -1
        for column in (term, last) if term < pairs else (last,):
            v = root[:, column].copy()
            along = (v @ root) / max(v @ v, 1e-300)
            c -= np.outer(c[:, column], along)
            root -= np.outer(v, along)
    return model if keep.all() else _keeping(model, keep)


def _costs(model: Model, root: np.ndarray, c: np.ndarray) -> np.ndarray:
    """`costs` for coefficients `c` whose covariance is proportional to rootᵀ root."""
    p = model.pairs
    spread = np.maximum((root * root).sum(axis=0), 1e-200)
    single = (c * c).sum(axis=0) / spread
    lean = (root[:, :p] * root[:, p : 2 * p]).sum(axis=0) / spread[:p]
    rest = np.maximum(((root[:, p : 2 * p] - lean * root[:, :p]) ** 2).sum(axis=0), 1e-200)
    paired = single[:p] + ((c[:, p : 2 * p] - lean * c[:, :p]) ** 2).sum(axis=0) / rest
    return np.concatenate([paired, single[2 * p : model.n_poles], single[len(single) - model.slope :]])


def _keeping(model: Model, keep: np.ndarray) -> Model:
    n = len(model.poles)
    return solve(model.problem, model.poles[keep[:n]], model.constant, bool(keep[n:].any()))
