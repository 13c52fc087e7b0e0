"""A rank's memory budget, and what it is spent on.

Many choices trade memory for time, such as keeping a trajectory or recomputing it. Each large array is
entered here by its purpose before it is made, so that a run is refused, or takes a slower way, before it can
run out.
"""

from dataclasses import dataclass, field
from math import ceil

from ..inputs.errors import InputError

GB = 1e9


@dataclass
class Budget:
    """The memory of one rank. It counts estimates and no measurements, so that all ranks decide alike.

    Attributes:
        total: in bytes.
        held: bytes by purpose. What takes the place of an older thing takes its entry too.
        choices: what was chosen to stay within it, by purpose.
    """

    total: float
    held: dict[str, float] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)

    def free(self, purpose: str | None = None) -> float:
        """Return the bytes that all purposes but this one leave."""
        return self.total - sum(size for name, size in self.held.items() if name != purpose)

    def grow(self, purpose: str, size: float) -> bool:
        """Add to a cache, unless it would take over a quarter of what is free. Return whether it grew."""
        grown = self.held.get(purpose, 0.0) + size
        if grown <= self.free(purpose) / 4:
            self.held[purpose] = grown
        return self.held.get(purpose) == grown

    def require(
        self, purpose: str, size: float, cause: str, remedy: str = "use more ranks or a coarser mesh"
    ) -> None:
        """Reserve memory without which there is no run, or raise an error with this cause and remedy."""
        if size > self.free(purpose):
            needed = self.total - self.free(purpose) + size
            raise InputError(
                f"with {cause}, each rank needs about {ceil(100 * needed / GB) / 100:,.2f} GB, and "
                f"the budget is {self.total / GB:.3g} GB. Raise the resources' memory, or {remedy}."
            )
        self.held[purpose] = size
