"""Where the time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from petsc4py import PETSc

from psurfns.support.memory import return_free_memory

_log_stage = cache(PETSc.Log.Stage)


class Timings:
    """Seconds by phase. Each phase is a PETSc log stage too; an inner phase is not counted in the outer."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._inner = [0.0]
        self.spares_memory = True  # whether `set_up` hands free memory back, which costs page faults afterwards

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """All ranks must first enter the phases in the same order."""
        stage = _log_stage(name)
        stage.push()
        self._inner.append(0.0)
        start = time.perf_counter()
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.seconds[name] += elapsed - self._inner.pop()
            self._inner[-1] += elapsed
            stage.pop()

    @contextmanager
    def set_up(self, name: str) -> Iterator[None]:
        """A phase that makes large temporary arrays."""
        with self.phase(name):
            self.spare_memory()
            yield
            self.spare_memory()

    def spare_memory(self) -> None:
        if self.spares_memory:
            return_free_memory()
