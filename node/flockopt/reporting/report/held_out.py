"""The score on the held-out rows, over the rounds."""

from collections.abc import Iterator

import numpy as np

from flockopt.reporting.plotting import new_figure
from flockopt.reporting.report.figures import BLUE, ReportFigure
from flockopt.results.result import Result

_SCORES = {
    "test_accuracy": ("accuracy", "The share of the held-out rows whose class is predicted rightly."),
    "test_r2": ("R²", "R² on the held-out rows: 1 is a perfect fit, and 0 is no better than their mean."),
}


def figures(result: Result) -> Iterator[ReportFigure]:
    for key, (name, caption) in _SCORES.items():
        scores = result.metrics.get(key, np.zeros(0))
        if not (known := np.isfinite(scores)).any():
            continue
        figure, (axes,) = new_figure(1, 1, (9.6, 2.7))
        axes.plot(result.metrics["round"][known], np.maximum(scores[known], -1e100), color=BLUE)
        axes.set(xlabel="round", ylabel=f"held-out {name}")
        axes.locator_params(axis="x", integer=True)
        if scores[known].min() < 0 < scores[known][-1]:
            # R² starts far below 0, which would flatten the part that matters.
            axes.set_ylim(0, min(1.02, 1.1 * scores[known].max()))
        yield ReportFigure("score-rounds", "Held-out score", caption, figure)
