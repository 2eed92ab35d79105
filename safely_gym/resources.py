"""Where the shipped world files and agent settings are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

WORLDS_FOLDER = _ROOT / "envs"
AGENTS_FOLDER = _ROOT / "agents"
