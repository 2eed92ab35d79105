"""What passes between a benchmark and the processes that run its episodes."""

from dataclasses import dataclass, field
from typing import Any

SETUP_SECONDS = 120.0
"""The least time allowed for starting a worker and building a world and an agent."""

COMPILE_SECONDS = 900.0
"""The time that Numba may spend compiling in one job. It counts toward no other limit."""

BEAT_SECONDS = 0.1
"""A worker whose steps are quicker than this reports no more often."""


@dataclass(frozen=True)
class Job:
    """One episode; or, with no seed, a check that the world and the agent can be built."""

    env: str
    agent: str
    sensors: int | None
    world_pickle: bytes  # each an Entry: only the worker unpacks what may be a user's code
    agent_pickle: bytes
    step_timeout: float
    seed: int | None = None
    traced: bool = False  # keep the paths, for the report


@dataclass(frozen=True)
class Reply:
    """What came of a job: an episode's measures or a check's facts, or else an error."""

    values: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)  # digests of the files and code used
    error: str | None = None
    traceback: str | None = None


@dataclass(frozen=True)
class Place:
    """Where the user stands: relative paths and the user's modules are found from here."""

    folder: str
    import_paths: tuple[str, ...]
