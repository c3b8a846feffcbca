"""A Prefect server for one command: the user's if one is configured, otherwise a local one.

Prefect can start a temporary server by itself, but that one writes tracebacks to the terminal,
stops before it has recorded the last tasks, and outlives a killed run.
"""

import fcntl
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from steam.flows.runner import progress
from steam.tasks.errors import InputError, SteamError

_RECORDING_SECONDS = 15


def configured_server() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def require_shared_server() -> None:
    """Without one, every Dask worker would start a temporary server and leave it running."""
    if not configured_server():
        raise InputError("Dask needs a Prefect server that the workers reach; set PREFECT_API_URL.")


@contextmanager
def prefect_server(*, lasting: bool = False, port: int = 0) -> Iterator[None]:
    """Have a server to run on. A lasting local server also runs the scheduler and the UI."""
    if configured_server():
        yield
        return
    progress.debug("start a local Prefect server (--no-prefect does without)")
    with _local_server(lasting, port) as address:
        from prefect.settings import PREFECT_API_URL, temporary_settings

        if lasting:
            progress.info("Prefect's UI is at %s (PREFECT_API_URL=%s/api)", address, address)
        with temporary_settings({PREFECT_API_URL: f"{address}/api"}):
            try:
                yield
            finally:
                _drain_client()


@contextmanager
def reporting_server_faults() -> Iterator[None]:
    """Prefect raises RuntimeError when it cannot reach its server; steps raise only our errors."""
    import httpx
    from prefect.exceptions import PrefectException

    try:
        yield
    except (httpx.HTTPError, PrefectException, RuntimeError):
        raise SteamError(
            "The Prefect server does not answer, or refused the run. Check PREFECT_API_URL and "
            "its credentials, or run with --no-prefect. Years already stored are kept."
        ) from None


def wait_for_task_records(flow_run_id: object, expected: int) -> None:
    """The server writes task runs in the background; let it finish before it is stopped."""
    from prefect.client.orchestration import get_client

    finished = {
        "flow_runs": {"id": {"any_": [str(flow_run_id)]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED"]}}},
    }
    deadline = time.monotonic() + _RECORDING_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            if client.request("POST", "/task_runs/count", json=finished).json() >= expected:
                return
            time.sleep(0.1)


@contextmanager
def _local_server(lasting: bool, port: int) -> Iterator[str]:
    from prefect.settings import get_current_settings

    home = Path(get_current_settings().home)
    log_path = home / "steam-ehr-server.log"
    with ExitStack() as stack:
        try:
            home.mkdir(parents=True, exist_ok=True)
            log = stack.enter_context(log_path.open("w"))
        except OSError as error:
            raise SteamError(
                f"{home}: Prefect cannot keep its database here ({error.strerror}); "
                "set PREFECT_HOME to a writable folder, or use --no-prefect."
            ) from None
        # Two servers must not migrate one database at the same time.
        fcntl.flock(log, fcntl.LOCK_EX)
        module = ["-P", "-m", "steam.flows.server_process"]
        process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, *module, str(port), "lasting" if lasting else "temporary"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=_server_settings(lasting) | dict(os.environ),
                text=True,
                start_new_session=True,
            )
        )
        # The flows load while the server starts.
        import steam.flows.monitoring  # noqa: F401

        ready = next((line for line in process.stdout or () if line.startswith("ready ")), None)
        fcntl.flock(log, fcntl.LOCK_UN)
        if ready is None:
            raise SteamError(
                f"The local Prefect server did not start; {log_path} says why. "
                "Set PREFECT_API_URL to use another server, or run with --no-prefect."
            )
        yield f"http://127.0.0.1:{int(ready.split()[1])}"


def _server_settings(lasting: bool) -> dict[str, str]:
    if lasting:
        return {"PREFECT_UI_API_URL": "/api"}
    return {
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "0.3",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.3",
    }


def _drain_client() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_RECORDING_SECONDS)
    EventsWorker.drain_all(timeout=_RECORDING_SECONDS)
