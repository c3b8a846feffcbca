"""Figures from Wang, Wang, Liao and Cai's Tables 1 and 2, times 100."""

import polars as pl

from benchmarks.designs import SCENARIOS
from benchmarks.paper_experiments import METRICS

# RMSE of cutoff, AUC, TPR, PPV and NPV. STEAM has a row for each scenario, and the comparators
# one for the first.
_RMSE = {
    ("steam", 200): [
        (3.47, 3.72, 7.60, 4.04, 4.04),
        (3.43, 3.65, 7.55, 3.93, 4.03),
        (3.51, 3.78, 7.75, 3.93, 4.11),
    ],
    ("steam", 400): [
        (2.52, 2.52, 5.63, 2.45, 3.17),
        (2.48, 2.52, 5.58, 2.46, 3.17),
        (2.53, 2.53, 5.68, 2.47, 3.17),
    ],
    ("source", 200): [(4.35, 3.83, 9.88, 5.29, 5.14)],
    ("source", 400): [(3.59, 2.76, 7.03, 3.74, 4.44)],
    ("weighted", 200): [(4.64, 3.90, 9.30, 4.33, 4.50)],
    ("weighted", 400): [(3.05, 2.65, 6.50, 2.66, 3.40)],
    ("dr_aug", 200): [(4.45, 3.75, 9.21, 4.37, 4.45)],
    ("dr_aug", 400): [(2.92, 2.61, 6.16, 2.67, 3.31)],
    ("target_labeled", 200): [(4.86, 4.76, 10.53, 5.78, 5.88)],
    ("target_labeled", 400): [(5.40, 4.73, 11.36, 5.40, 5.89)],
}
_COVERAGE = {
    "exact": (93.8, 92.9, 92.0, 94.4, 91.8),
    "approximate": (92.5, 96.8, 92.9, 96.0, 96.4),
}

TABLE_1 = pl.DataFrame(
    {"estimator": estimator, "n": n, "scenario": scenario, "metric": metric, "published": value}
    for (estimator, n), rows in _RMSE.items()
    for scenario, values in zip(SCENARIOS, rows, strict=False)
    for metric, value in zip(METRICS, values, strict=True)
)
TABLE_2 = pl.DataFrame(
    {"method": "published", "procedure": procedure, "metric": metric, "coverage": value}
    for procedure, values in _COVERAGE.items()
    for metric, value in zip(METRICS, values, strict=True)
)
