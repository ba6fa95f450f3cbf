"""Each shared resource as the page shows it: by the entry that is violated most, or else is dearest."""

from typing import Any

import numpy as np

from flockopt.results.resource_use import ResourceResult, metric_names

_MOST_RESOURCES = 6


def shown_resources(result: dict[str, Any]) -> list[dict[str, Any]]:
    """From result.json. `column` names the entry's prices in metrics.csv, if they are there."""
    shown = []
    for name, plain in list(result.get("resources", {}).items())[:_MOST_RESOURCES]:
        each, prices = ResourceResult.from_plain(plain), np.array(result["prices"][name], float)
        at = int(np.abs(prices).argmax()) if prices.any() and not each.violation.any() else each.tightest
        columns = metric_names("price", name, len(prices))
        shown.append(
            {
                "name": name if len(prices) == 1 else f"{name}[{at}]",
                "sense": each.sense.replace("_", " ").replace("equal", "of"),
                "price": float(prices[at]),
                "column": columns[at] if columns else None,
            }
            | {key: float(getattr(each, key)[at]) for key in ("total", "use", "violation")}
        )
    return shown
