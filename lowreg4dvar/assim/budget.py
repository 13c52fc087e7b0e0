"""The memory of one rank, and what holds it."""

from dataclasses import dataclass, field
from math import ceil

from ..inputs.errors import InputError

GB = 1e9


@dataclass
class Budget:
    """It counts estimates, never measurements, so that all ranks and all runs decide alike.

    Attributes:
        total: in bytes.
        held: bytes by purpose. What takes the place of an older thing takes its entry too.
        choices: what was chosen to stay within it, by purpose.
    """

    total: float
    held: dict[str, float] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)

    def free(self, purpose: str | None = None) -> float:
        """What all other purposes leave."""
        return self.total - sum(size for name, size in self.held.items() if name != purpose)

    def grow(self, purpose: str, size: float) -> bool:
        """Add to a store that only saves time, unless that would take over a quarter of what is free."""
        grown = self.held.get(purpose, 0.0) + size
        if grown <= self.free(purpose) / 4:
            self.held[purpose] = grown
        return self.held.get(purpose) == grown

    def require(
        self, purpose: str, size: float, cause: str, remedy: str = "use more ranks or a coarser mesh"
    ) -> None:
        """Hold memory without which there is no run."""
        if size > self.free(purpose):
            needed = self.total - self.free(purpose) + size
            raise InputError(
                f"with {cause}, each rank needs about {ceil(100 * needed / GB) / 100:,.2f} GB, and "
                f"the budget is {self.total / GB:.3g} GB. Raise the resources' memory, or {remedy}."
            )
        self.held[purpose] = size
