"""What every agent looks like."""

from collections.abc import Mapping
from typing import Any, Protocol

from safely_gym.arrays import Floats


class Agent(Protocol):
    """A planning agent also has `plan`, the `Plan` behind its latest action."""

    def reset(self, seed: int | None = None) -> None: ...

    def act(self, observation: Mapping[str, Floats]) -> tuple[Floats, Any]:
        """The action: (control, sensors)."""
        ...
