from .plain import fit_plain
from .samples import prepare, checked_rtol
def aaa(z, f, *, rtol=None, max_terms=100, sample_weights=None, weight_rows_only=False, cleanup=True, engine="auto"):
    samples = prepare(z, f, sample_weights, weight_rows_only=weight_rows_only)
    return fit_plain(samples, checked_rtol(rtol, samples.default_rtol), max_terms, cleanup, engine)
