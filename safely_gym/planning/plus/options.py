"""The options of safely-plus. agents/safely-plus.toml says what each does."""

from dataclasses import dataclass
from typing import Any

from safely_gym.tables import Table


@dataclass(frozen=True)
class PlusOptions:
    routes: int = 2
    detours: bool = True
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
        for key in ("detours", "pool_risk", "stay_feasible", "look"):
            table.flag(key)
        if self.time_limit is not None:
            table.positive("time_limit")


from types import SimpleNamespace  # TUNE

X0 = dict(
    share=20,
    soft=1.0,
    blocks=5,
    cells=36,
    pen=2.0,
    rounds=3,
    tol=1e-3,
    hyst=0.005,
    slack=0.3,
    ceil=0.1,
    ell=0.3,
    wfree=0.3,
    walt=0.3,
    gam=0.95,
    wset=1.0,
    accept=0.0,
    lg=1.0,
    pat=0.5,
    ez=0.0,
    readings=1,
    warm=1,
    work=8,
    every=1,
)  # TUNE
X = SimpleNamespace(**X0)  # TUNE
