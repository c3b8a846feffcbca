"""Steps as Prefect tasks, and alerts as Prefect artifacts and events."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event

from steam.flows.runner import Runner, retry_delays
from steam.tasks.errors import TransientError
from steam.tasks.notify import alert_lines, alert_title, is_pending, once
from steam.tasks.store import Store, Version

_T = TypeVar("_T")

ALERT_EVENT = "steam-ehr.alert"


class PrefectRunner(Runner):
    """Runs each step as a task of the current flow run."""

    def say(self, message: str) -> None:
        super().say(message)
        get_run_logger().info("%s", message)

    def announce(self, store: Store, version: Version) -> None:
        if is_pending(store, version, "prefect"):
            send = partial(self.step, f"announce {version.year}", _announce, version)
            once(store, version, "prefect", send)

    def _execute(self, name: str, work: Callable[[], _T]) -> _T:
        # Arguments and results pass around Prefect, which so never hashes or keeps a patient row.
        pending, results = [work], []

        def run() -> None:
            results.append(pending[0]())

        delays = retry_delays()
        try:
            task(
                run,
                name=name.rstrip(" 0123456789"),
                task_run_name=name,
                cache_policy=NO_CACHE,
                persist_result=False,
                retries=len(delays),
                retry_delay_seconds=delays,
                retry_condition_fn=_is_passing,
            )()
            return results.pop()
        finally:
            # Prefect holds on to the task, and a snapshot must not live as long as that.
            pending.clear()


def slug(name: str) -> str:
    """A study's name as Prefect allows it in keys and deployment names."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "study"


def study_resource(name: str) -> str:
    """The resource that a study's events are about."""
    return f"steam-ehr.study.{slug(name)}"


def _is_passing(_task: Any, _run: Any, state: Any) -> bool:
    return isinstance(state.data, TransientError)


def _announce(version: Version) -> None:
    manifest = version.manifest
    study = manifest.study["name"]
    # An indented block, so that Markdown shows the user's names as text.
    text = "\n".join([alert_title(version), *alert_lines(version)])
    create_markdown_artifact(
        "\n".join(f"    {line}" for line in text.splitlines()),
        key=f"steam-{slug(study)}-{version.year}",
        description=f"{version.year} is {manifest.verdict}",
    )
    emit_event(
        event=f"{ALERT_EVENT}.{manifest.verdict}",
        resource={"prefect.resource.id": study_resource(study)},
        payload={
            "study": study,
            "year": version.year,
            "version": version.number,
            "verdict": manifest.verdict,
            "reasons": list(manifest.reasons),
        },
    )
