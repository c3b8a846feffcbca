"""Run the monitoring flow from a terminal, where Prefect's own output would be noise."""

import os
from collections.abc import Sequence
from typing import Any

from steam.flows.runner import Runner
from steam.flows.server import (
    configured_server,
    prefect_server,
    reporting_server_faults,
    require_shared_server,
    wait_for_task_records,
)
from steam.tasks.outcomes import Outcome
from steam.tasks.plan import Request


def _quieten_prefect() -> None:
    """Call before Prefect is imported. The run's log still reaches the server."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")


def launch(
    paths: Sequence[str], results: str | None, request: Request, dask: str | None
) -> list[Outcome]:
    _quieten_prefect()
    is_temporary = not configured_server()
    if dask:
        require_shared_server()
    with prefect_server(), reporting_server_faults():
        from steam.flows.monitoring import monitor

        before = Runner.steps_run
        state: Any = monitor(
            list(paths),
            years=list(request.years),
            results=results,
            force=request.force,
            reason=request.reason,
            dask=dask,
            return_state=True,
        )
        if is_temporary:
            wait_for_task_records(state.state_details.flow_run_id, Runner.steps_run - before)
        outcomes: list[Outcome] = state.result()
        return outcomes
