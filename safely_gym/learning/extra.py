"""The check that the extra `rl` is installed."""

from importlib import import_module

from safely_gym.errors import MissingExtraError


def require_sb3() -> None:
    try:
        import_module("stable_baselines3")
    except ImportError as error:
        raise MissingExtraError(
            f"Learned policies need Stable-Baselines3, which cannot be imported ({error}). "
            "It is the extra rl. Install it with: pip install stable-baselines3"
        ) from error
