"""Reading recordings of pedestrians, and fitting a motion model to them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from safely_gym.tracks.coverage import measure_coverage
    from safely_gym.tracks.fitting import fit_model
    from safely_gym.tracks.motion_model import MotionModel, load_model
    from safely_gym.tracks.reading import read_tracks
    from safely_gym.tracks.recording import Recording

# Loaded on first use: reading needs pandas and fitting needs Numba, but neither needs both.
_HOMES = {
    "MotionModel": "motion_model",
    "Recording": "recording",
    "fit_model": "fitting",
    "load_model": "motion_model",
    "measure_coverage": "coverage",
    "read_tracks": "reading",
}

__all__ = ["MotionModel", "Recording", "fit_model", "load_model", "measure_coverage", "read_tracks"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
