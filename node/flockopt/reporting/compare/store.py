"""A comparison's folder: a file for each finished run, and the tables made from them."""

import dataclasses
import json
import os
from pathlib import Path

import numpy as np

from flockopt.errors import InputError
from flockopt.reporting.compare.comparison import FORMAT, Comparison
from flockopt.reporting.compare.inputs import Inputs
from flockopt.reporting.compare.plan import Case
from flockopt.reporting.compare.trial import Trial
from flockopt.reporting.spreadsheet import write_csv
from flockopt.results.folder import RunFolder
from flockopt.results.result import strict

SUMMARY, TABLE, RUNS, CASES, PLOT = "comparison.json", "table.csv", "runs.csv", "cases", "comparison"
_DERIVED = (
    TABLE,
    RUNS,
    *(f"{PLOT}{page}.{kind}" for page in ("", "-[0-9]*") for kind in ("png", "svg", "pdf")),
)
_CASE_FILES = f"{CASES}/{'[0-9a-f]' * 24}.json"


class Store:
    def __init__(self, path: str | os.PathLike[str], name: str, overwrite: bool) -> None:
        """Checks at once that the folder may be used, and touches it only in `begin`."""
        self.path, self._overwrite = Path(path), overwrite
        self._files = RunFolder(path, overwrite=True)
        self._cases = RunFolder(self.path / CASES, overwrite=True)
        if not overwrite and (obstacle := self._obstacle(name)):
            raise InputError(f"{self.path} {obstacle}: choose another folder, or add --overwrite")

    def recall(self, case: Case, inputs: Inputs) -> Trial | None:
        """An earlier run with these settings and these files. A damaged record is as good as none."""
        if self._overwrite or case.key is None:
            return None
        try:
            saved = json.loads((self._cases.path / f"{case.key}.json").read_bytes())
            if saved["format"] != FORMAT or inputs.changed(case.experiment.folder, saved["inputs"]):
                return None
            curves = {name: np.array(values, float) for name, values in saved["trial"]["curves"].items()}
            return Trial(**saved["trial"] | {"curves": curves})
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def begin(self, so_far: Comparison) -> None:
        """Older tables go first, lest a kill leave them to pass for this comparison's."""
        try:
            self._cases.path.mkdir(parents=True, exist_ok=True)
            for path in self._matching(*_DERIVED, *([_CASE_FILES] if self._overwrite else [])):
                path.unlink()
            self._files.write(SUMMARY, so_far.to_json() + "\n")
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None

    def keep(self, case: Case, digests: dict[str, str | None], trial: Trial) -> None:
        """A failure may have been the machine's, so it is tried again next time."""
        if case.key is not None and trial.status != "failed":
            saved = {
                "format": FORMAT,
                "case": str(case),
                "inputs": digests,
                "trial": dataclasses.asdict(trial),
            }
            self._cases.write(f"{case.key}.json", json.dumps(strict(saved), allow_nan=False))

    def finish(self, comparison: Comparison) -> None:
        for name, rows in ((TABLE, comparison.rows), (RUNS, comparison.runs)):
            write_csv(self.path / name, list(rows[0]), (row.values() for row in rows))
        self._files.write(SUMMARY, comparison.to_json() + "\n")

    def _obstacle(self, name: str) -> str | None:
        if not (self.path / SUMMARY).exists():
            found = self._matching(*_DERIVED)
            return f"already holds {found[0].name}, and no comparison to resume" if found else None
        try:
            saved = json.loads((self.path / SUMMARY).read_bytes())
            if saved["format"] != FORMAT:
                return f"has format {saved['format']!r}, and this version of flockopt reads {FORMAT}"
            return None if saved["name"] == name else f"holds another comparison, {saved['name']!r}"
        except (OSError, ValueError, KeyError, TypeError):
            return f"holds a {SUMMARY} that is damaged, or not flockopt's"

    def _matching(self, *patterns: str) -> list[Path]:
        return [path for pattern in patterns for path in self.path.glob(pattern)]
