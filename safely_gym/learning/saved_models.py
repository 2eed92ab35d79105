"""Models that a user's own script saved with Stable-Baselines3. Loading one can run code."""

import os
import pickle
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from safely_gym.envs.flat_view import FlatView
from safely_gym.errors import InputError, brief
from safely_gym.learning.policies import Actor, Normalization, build_policy

Choice = str | os.PathLike[str] | bool | None

# Schedules are pickled as bytecode, which another Python may crash on. Acting needs none.
_UNUSED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"), 0.0)


class SavedModel:
    """The policy in a .zip file, whichever algorithm trained it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with warnings.catch_warnings(), path.open("rb") as file:
                warnings.filterwarnings("error", "Could not deserialize object policy_")
                loaded: Any = load_from_zip_file(file, custom_objects=_UNUSED, device="cpu")
            self._data = loaded[0]
            weights = loaded[1].get("policy")
            if self._data is None or weights is None:
                raise ValueError("it holds no policy")
            self.observed = self._data["observation_space"]
            self.acted = self._data["action_space"]
            kind = self._data["policy_class"]
            options = dict(self._data["policy_kwargs"])
            if issubclass(kind, ActorCriticPolicy):
                options["use_sde"] = self._data["use_sde"]
            self._policy = build_policy(kind, self.observed, self.acted, options)
            self._policy.load_state_dict(weights)
        except Exception as error:  # unpickling can raise anything
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(".")
            raise InputError(f"{path}: not a readable Stable-Baselines3 model: {cause}.") from None
        if hasattr(self._policy, "lstm_actor"):
            raise InputError(f"{path}: a recurrent policy needs an agent of your own to run it.")
        if not all(value.isfinite().all() for value in weights.values()):
            raise InputError(f"{path}: its weights are not finite: the training diverged.")
        for space in (self.observed, self.acted):
            if not isinstance(space, spaces.Box) or len(space.shape) != 1:
                raise InputError(f"{path}: not trained on a flat id: it has {brief(space)}.")
        if np.any(self.acted.low != -1) or np.any(self.acted.high != 1):
            raise InputError(f"{path}: not trained on a flat id: it acts in {brief(self.acted)}.")

    def actor(self, view: FlatView, normalization: Choice) -> Actor:
        """`normalization` is VecNormalize's file, None to look for it, or False for none."""
        if normalization is False:
            return Actor(self._policy, None)
        if normalization is None or normalization is True:
            needed = normalization or self._was_normalized(view)
            found = None if needed is False else _file_beside(self.path)
            if found is None and needed:
                raise InputError(
                    f"{self.path}: trained on normalised observations, whose statistics are not "
                    f"beside it. Save them with env.save('{self.path.stem}_vecnormalize.pkl'), "
                    "or name their file with the option normalization=FILE."
                )
            return Actor(self._policy, None if found is None else _read_statistics(found, view))
        if not isinstance(normalization, str | os.PathLike):
            raise InputError(f"normalization must be a path or false, not {brief(normalization)}.")
        return Actor(self._policy, _read_statistics(Path(normalization).expanduser(), view))

    def _was_normalized(self, view: FlatView) -> bool | None:
        """Told from the last observations of the training, if the model has kept them."""
        last = self._data.get("_last_obs")
        if not isinstance(last, np.ndarray):
            return None
        filled = last[:, view.robot_features :: view.slot_features]
        return bool(np.abs(last).max() > 1 or not np.isin(filled, (0, 1)).all())


def _file_beside(model: Path) -> Path | None:
    names = [
        re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem),  # CheckpointCallback's
        f"{model.stem}_vecnormalize",
        "vecnormalize",
        "vec_normalize",
    ]
    paths = (model.with_name(f"{name}.pkl") for name in names)
    return next((path for path in paths if path.is_file()), None)


def _read_statistics(path: Path, view: FlatView) -> Normalization | None:
    try:
        with path.open("rb") as file:
            wrapper = pickle.load(file)
        if not isinstance(wrapper, VecNormalize):
            raise TypeError(f"it holds a {type(wrapper).__name__}")
        normalization = Normalization.of(wrapper)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path}: not a readable file of VecNormalize: {error}.") from None
    if normalization is not None and normalization.mean.shape != view.observation_space.shape:
        raise InputError(
            f"{path}: it normalises {normalization.mean.size} numbers, and the model observes "
            f"{view.observation_space.shape[0]}."
        )
    return normalization
