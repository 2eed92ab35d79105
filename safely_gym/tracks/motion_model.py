"""The fitted model of how people move, and its file."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path

from safely_gym.errors import InputError, brief
from safely_gym.files import read_toml, replacing
from safely_gym.tables import Table

FORMAT_VERSION = 1

_KEYS = ("format", "fitted_on", "dt", "acceleration_variance", "calibrated_level", "inflation")


@dataclass(frozen=True)
class MotionModel:
    """Constant velocity, disturbed on each axis by an acceleration drawn anew in each step."""

    dt: float  # s
    acceleration_variance: float  # (m/s²)²
    inflation: tuple[float, ...] = (1.0,)  # of the standard deviation 1, 2, … steps ahead
    calibrated_level: float | None = None
    fitted_on: str = ""

    def save(self, path: str | os.PathLike[str]) -> None:
        name = "".join(letter if letter.isprintable() else "?" for letter in self.fitted_on)
        lines = [
            "# A pedestrian motion model for safely-gym. Use it as model= or --model.",
            f"format = {FORMAT_VERSION}",
            f"fitted_on = {json.dumps(name, ensure_ascii=False)}",
            f"dt = {float(self.dt)}",
            f"acceleration_variance = {float(self.acceleration_variance)}",
            f"inflation = {[float(factor) for factor in self.inflation]}",
        ]
        if self.calibrated_level is not None:
            lines.append(f"calibrated_level = {float(self.calibrated_level)}")
        with replacing(path) as partial:
            partial.write_text("\n".join(lines) + "\n", encoding="utf-8")

    def check_step(self, dt: float) -> None:
        if not math.isclose(dt, self.dt):
            raise InputError(
                f"The model was fitted for steps of {self.dt:g} s, and the world has dt = {dt:g}. "
                "Fit it again with this world: safely-gym fit --world FILE."
            )


def load_model(model: MotionModel | str | os.PathLike[str]) -> MotionModel:
    """Read a file that `MotionModel.save` wrote. A model is returned as it is."""
    if isinstance(model, MotionModel):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model must be the path of a fitted model, not {brief(model)}.")
    values, source = read_toml(model), os.fspath(model)
    if "acceleration_variance" not in values and values.get("format", 1) == 1:
        raise InputError(f"{source}: not a model: acceleration_variance is missing.")
    version = Table({"format": values.get("format")}, ["format"], source)
    if version.integer("format", 1, 1_000_000) > FORMAT_VERSION:
        raise version.error("format", f"is newer than {FORMAT_VERSION}: upgrade safely-gym")
    table = Table(values, _KEYS, source)
    inflation = table.array("inflation", (None,), [1.0])
    if inflation.min() <= 0:
        raise table.error("inflation", "must be above 0")
    return MotionModel(
        table.positive("dt"),
        table.positive("acceleration_variance"),
        tuple(inflation.tolist()),
        table.probability("calibrated_level") if "calibrated_level" in table else None,
        str(table.get("fitted_on", Path(source).stem)),
    )
