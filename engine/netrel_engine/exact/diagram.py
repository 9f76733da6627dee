"""The decision diagram: exact reliability, compiled once per topology and evaluated on many rows."""

from functools import cached_property
from typing import Any

import numpy as np

from netrel_engine import limits
from netrel_engine.arrays import Floats, Ints
from netrel_engine.errors import LimitError, check_count
from netrel_engine.exact import evaluate
from netrel_engine.exact.build import BYTES_PER_STATE, Nodes, build_nodes
from netrel_engine.exact.evaluate import Program
from netrel_engine.exact.frontier import CONNECTED, FAILED
from netrel_engine.network import Network, derived, require_terminals, rows_for
from netrel_engine.parallel import over_ranges, thread_count
from netrel_engine.reduction import Reduction, reduction_of
from netrel_engine.simd import LANES

# What `auto` will build: about a second of work.
_QUICK_BYTES = 12_000_000 * BYTES_PER_STATE
_NODE_ROWS_PER_STEP = 20_000_000
_SMALLEST_BATCH = 4


class Evaluator:
    """Runs a `Program` on rows that have been checked."""

    def __init__(self, program: Program) -> None:
        self.program = program

    @cached_property
    def _slots(self) -> tuple[Ints, int]:
        return evaluate.assign_slots(self.program.children)

    def _step(self, rows: Floats) -> int:
        cost = len(self.program.children) + 8 * rows.shape[1]
        return LANES * max(1, _NODE_ROWS_PER_STEP // (LANES * cost))

    def values(self, rows: Floats, leaf: int, threads: int = 1) -> Floats:
        out = np.empty(len(rows))
        if len(rows) < _SMALLEST_BATCH:
            evaluate.values_by_row(self.program, rows, leaf, out)
        else:
            slots, n_slots = self._slots

            def work(a: int, b: int) -> None:
                evaluate.values_by_batch(self.program, slots, n_slots, rows[a:b], leaf, out[a:b])

            over_ranges(work, len(rows), self._step(rows), threads)
        return np.minimum(out, 1.0, out=out)

    def both(self, rows: Floats, threads: int = 1) -> tuple[Floats, Floats]:
        """R and Q, each to full relative precision. A second pass is needed only where R is small."""
        q = self.values(rows, FAILED, threads)
        r = 1.0 - q
        if (small := r < 1e-3).any():
            r[small] = self.values(rows[small], CONNECTED, threads)
        return r, q

    def gradients(self, rows: Floats, threads: int = 1) -> Floats:
        out = np.empty(rows.shape)

        def work(a: int, b: int) -> None:
            evaluate.gradients(self.program, rows[a:b], out[a:b])

        over_ranges(work, len(rows), self._step(rows) // LANES, threads)
        return out


def link(reduction: Reduction, nodes: Nodes) -> Program:
    # A constant diagram tests column −1, for which any register will do.
    registers = np.append(reduction.registers, np.int32(0))[nodes.columns]
    return Program(reduction.instructions, registers, nodes.start, nodes.children)


class Diagram:
    """The exact reliability of one network as a function of its probabilities. See `compile_diagram`.

    Each method takes nothing (the network's own probabilities), a number for every arc, a row, or
    rows × columns, and answers for one row or for each. A diagram may be shared between threads and
    sent to other processes.
    """

    def __init__(self, network: Network, evaluator: Evaluator) -> None:
        self.network = network
        self._evaluator = evaluator

    @property
    def size(self) -> int:
        """The number of nodes, to which the time per row is proportional."""
        return len(self._evaluator.program.children)

    def reliability(self, p: Any = None, threads: int | None = None) -> Any:
        return self._values(p, CONNECTED, threads)

    def unreliability(self, p: Any = None, threads: int | None = None) -> Any:
        return self._values(p, FAILED, threads)

    def gradient(self, p: Any = None, threads: int | None = None) -> Floats:
        """dR/dp for each column, which is its Birnbaum importance."""
        rows, single = rows_for(self.network, p)
        slopes = self._evaluator.gradients(rows, thread_count(threads))
        return slopes[0] if single else slopes

    def _values(self, p: Any, leaf: int, threads: int | None) -> Any:
        rows, single = rows_for(self.network, p)
        values = self._evaluator.values(rows, leaf, thread_count(threads))
        return float(values[0]) if single else values

    def __repr__(self) -> str:
        return f"Diagram({self.network.name!r}, {self.size:,} nodes)"


def _build(network: Network, max_bytes: int) -> Evaluator:
    reduction = reduction_of(network)
    return Evaluator(link(reduction, build_nodes(reduction.graph, max_bytes)))


def exact_evaluator(network: Network) -> Evaluator:
    """The network's diagram, built once."""
    require_terminals(network)
    return derived(network, "diagram", lambda: _build(network, limits.DIAGRAM_BYTES.value))


def quick_evaluator(network: Network) -> Evaluator | None:
    """The network's diagram if it can be built in about a second, and otherwise None."""

    def attempt() -> Evaluator | None:
        try:
            evaluator = _build(network, min(_QUICK_BYTES, limits.DIAGRAM_BYTES.value))
        except LimitError:
            return None
        return derived(network, "diagram", lambda: evaluator)

    require_terminals(network)
    return derived(network, "quick diagram", attempt)


def evaluator_if_it_fits(network: Network) -> Evaluator | None:
    """The network's diagram, or None if it is past the limit on memory."""

    def attempt() -> Evaluator | None:
        try:
            return exact_evaluator(network)
        except LimitError:
            return None

    return derived(network, "diagram if it fits", attempt)


def compile_diagram(network: Network, *, max_bytes: int | None = None) -> Diagram:
    """Compile the exact decision diagram of a network.

    Raises `LimitError` once it is seen to need more than `max_bytes` (2 GiB by default).

    Examples
    --------
    >>> bridge = Network.from_edges([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)], terminals=(1, 4))
    >>> round(compile_diagram(bridge).unreliability([0.9, 0.8, 0.7, 0.6, 0.5]), 6)
    0.234
    """
    if max_bytes is None:
        return Diagram(network, exact_evaluator(network))
    require_terminals(network)
    return Diagram(network, _build(network, check_count("max_bytes", max_bytes)))
