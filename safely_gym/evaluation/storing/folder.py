"""The files of a results folder, and whether a run may write there."""

from dataclasses import replace
from pathlib import Path

from safely_gym.errors import InputError
from safely_gym.evaluation.storing.inputs import module_files
from safely_gym.evaluation.storing.journal import JOURNAL
from safely_gym.evaluation.storing.settings import SETTINGS, Settings, continued, read_settings
from safely_gym.evaluation.storing.spreadsheet import EPISODES

ERRORS = "errors.log"
REPORTS = ("report.html", "summary.md", "summary.csv", "differences.csv")


def adopt(folder: Path, settings: Settings, extend: bool) -> Settings:
    """The settings to run under, given what the folder already holds. Nothing is written."""
    if (folder / SETTINGS).exists():
        old = read_settings(folder)
        has_rows = (folder / JOURNAL).exists() and (folder / JOURNAL).stat().st_size
        # A run that was stopped before its first episode leaves nothing to protect.
        if has_rows or any((folder / name).exists() for name in REPORTS):
            # The check has not met the modules that an agent imports only when it acts.
            inputs = module_files(old.inputs.keys() - settings.inputs.keys()) | settings.inputs
            return continued(folder, old, replace(settings, inputs=inputs), extend)
        return settings
    for name in (EPISODES, JOURNAL, ERRORS, *REPORTS):
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name}, but no {SETTINGS} that says how it was made. "
                f"Nothing was changed. Choose another folder."
            )
    return settings
