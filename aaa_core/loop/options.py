"""The options that hold on every route through the loop."""

from dataclasses import dataclass

from ..barycentric import Barycentric
from ..data.rows import RowsInMemory
from ..domains import Domain
from .greedy import Terms, Trace
from .plain import run_loop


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

        return run_loop(rows.samples, self.rtol, self.max_terms, self.engine, admissible=confirmed)
