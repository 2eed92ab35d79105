"""The options of safely-plus. agents/safely-plus.toml says what each does."""

from dataclasses import dataclass
from typing import Any

from safely_gym.tables import Table


@dataclass(frozen=True)
class PlusOptions:
    routes: int = 2
    detours: bool = True
    dash: bool = True
    sensing: Any = "value"
    pool_risk: bool = True
    stay_feasible: bool = True
    look: bool = True
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.time_limit == float("inf"):  # TOML has no None
            object.__setattr__(self, "time_limit", None)
        table = Table(vars(self), vars(self), "safely-plus")
        object.__setattr__(self, "routes", table.integer("routes", 0, 30))
        for key in ("detours", "dash", "pool_risk", "stay_feasible", "look"):
            table.flag(key)
        if self.time_limit is not None:
            table.positive("time_limit")
