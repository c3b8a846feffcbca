"""The order of the steps, and the Prefect flows that run them. Importing this loads no Prefect."""

import os
from typing import TYPE_CHECKING, Any

from steam.tasks.errors import InputError, SteamError

# Prefect's analytics start when it is imported. A user's own choice stands.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS", "false")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "120")

if TYPE_CHECKING:
    from steam.flows.monitoring import monitor, rerun, run_study

__all__ = ["InputError", "SteamError", "monitor", "rerun", "run_study"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from steam.flows import monitoring

    return getattr(monitoring, name)
