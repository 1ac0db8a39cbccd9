"""The options that hold on every route through the loop."""

from dataclasses import dataclass

from ..barycentric import Barycentric
from ..data.rows import RowsInMemory
from ..domains import Domain
from ..fit import Status
from .greedy import Terms, Trace
from .plain import cautious_noise_test, run_loop, with_true_best


@dataclass(frozen=True)
class LoopOptions:
    """The checked options of `aaa` that hold on every route."""

    rtol: float
    max_terms: int
    cleanup: bool = True
    engine: str = "auto"
    domain: Domain | None = None

    def admits(self, model: Barycentric) -> bool:
        return self.domain is None or self.domain.admits(model)

    def admissible(self, terms: Terms) -> bool:
        return self.domain is None or self.domain.admits(terms.model())

    def run(self, rows: RowsInMemory) -> Trace:
        """The loop on samples in memory. It ends only where the evaluator confirms an admissible iterate."""

        def confirmed(terms: Terms) -> bool:
            return self.admissible(terms) and rows.measure(terms.model()).relative_error <= self.rtol

        problem = rows.samples, self.rtol, self.max_terms, self.engine
        trace = run_loop(*problem, admissible=confirmed, noise_test=cautious_noise_test(*problem))
        return trace if trace.ending is Status.CONVERGED else with_true_best(trace, rows.samples)
