"""A Prefect server for one command: the user's if one is configured, otherwise a local one.

Prefect can start a temporary server by itself, but that one writes tracebacks to the terminal,
stops before it has recorded the last tasks, and outlives a killed run.
"""

import fcntl
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TextIO

from steam.flows.runner import progress
from steam.tasks.errors import InputError, SteamError

_HOST = "127.0.0.1"
_LASTING = {"PREFECT_UI_API_URL": "/api"}
_TEMPORARY = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    # Only the UI's catalogue needs them; a saved Secret block brings its own type.
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
    # Prefect rounds this one down to whole seconds, and at 0 it spins a core.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
}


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
    from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    _bypass_proxies()
    with _listen(port) as listener:
        address = f"http://{_HOST}:{listener.getsockname()[1]}"
        with (
            _local_server(listener, lasting),
            # Nobody restarts this server, so there is no use in waiting long for it.
            temporary_settings({PREFECT_API_URL: f"{address}/api", PREFECT_CLIENT_MAX_RETRIES: 3}),
        ):
            if lasting:
                progress.info("Prefect's UI is at %s (PREFECT_API_URL=%s/api)", address, address)
            yield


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


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except (OSError, OverflowError):
        raise SteamError(
            f"--port: {port} is in use or not allowed; choose another. If a Prefect server runs "
            f"there, use it: set PREFECT_API_URL=http://{_HOST}:{port}/api."
        ) from None


def _bypass_proxies() -> None:
    """A site's web proxy cannot reach this machine's loopback, and must not see the run."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if exempt != "*":
        os.environ["no_proxy"] = f"{exempt},{_HOST}" if exempt else _HOST


def _open_log() -> TextIO:
    from prefect.settings import get_current_settings

    home = Path(get_current_settings().home)
    try:
        home.mkdir(parents=True, exist_ok=True)
        log = (home / "steam-ehr-server.log").open("a")
    except OSError as error:
        raise SteamError(
            f"{home}: Prefect cannot keep its database here ({error.strerror}); "
            "set PREFECT_HOME to a writable folder, or use --no-prefect."
        ) from None
    first = "" if (home / "prefect.db").exists() else ", slow the first time"
    progress.debug("start a local Prefect server%s (--no-prefect does without)", first)
    return log


@contextmanager
def _local_server(listener: socket.socket, lasting: bool) -> Iterator[None]:
    module = ["-P", "-m", "steam.flows.server_process"]
    arguments = [str(listener.fileno()), "lasting" if lasting else "temporary"]
    with _open_log() as log:
        # Two servers must not migrate one database at the same time.
        fcntl.flock(log, fcntl.LOCK_EX)
        with subprocess.Popen(
            [sys.executable, *module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            pass_fds=[listener.fileno()],
            env=(_LASTING if lasting else _TEMPORARY) | dict(os.environ),
            text=True,
            start_new_session=True,
        ) as process:
            # Held open here, the socket would go on accepting calls for a server that has died.
            listener.close()
            if not lasting:
                _load_steps()
            is_ready = "ready\n" in (process.stdout or ())
            fcntl.flock(log, fcntl.LOCK_UN)
            if not is_ready:
                raise SteamError(
                    f"The local Prefect server did not start; {log.name} says why. "
                    "Set PREFECT_API_URL to use another server, or run with --no-prefect."
                )
            yield


def _load_steps() -> None:
    """The server takes seconds to start, which is time enough for the run's own imports."""
    for module in ("steam.flows.monitoring", "steam.flows.years"):
        import_module(module)
