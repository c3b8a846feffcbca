"""Schedules and triggers for the flows. `prefect.yaml` here does the same for a work pool."""

import steam.flows  # noqa: F401  (turns Prefect's analytics off before it is imported)
