"""The connection to a Dask cluster."""

import contextlib
import logging
import time
from typing import Any

from ..common.errors import InputError, LinkError
from ..common.settings.protocol import RunSettings

_CONNECT_S = 10


class Cluster:
    """A client of the user's scheduler, or of a local cluster that lives as long as this object is open."""

    def __init__(self, scheduler: str | None, workers: int) -> None:
        try:
            import dask
            import distributed
        except ImportError as error:
            raise InputError(
                "--backend dask cannot be used: Dask is not installed; install the cluster extra"
            ) from error
        # Dask logs a traceback for every lost connection, through loggers that it configures one by one.
        logging.disable(logging.ERROR)
        self._local = None
        self._asked_at = self._staffed_at = time.monotonic()
        if scheduler is None:
            # The profilers sample every thread a hundred times a second, which short tasks feel.
            dask.config.set(
                {"distributed.worker.profile.enabled": False, "distributed.admin.system-monitor.gil.enabled": False}
            )
            options = {"dashboard_address": None, "worker_dashboard_address": None, "silence_logs": logging.CRITICAL}
            self._local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                memory_limit=0,
                **options,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )
        try:
            self.client = distributed.Client(
                self._local or scheduler, timeout=_CONNECT_S, set_as_default=False, direct_to_workers=scheduler is None
            )
        except (OSError, RuntimeError) as error:
            raise LinkError(f"cannot reach the Dask scheduler at {scheduler} within {_CONNECT_S} s") from error
        except (ValueError, TypeError) as error:
            raise InputError(f"cannot use {scheduler!r} as the address of a Dask scheduler: {error}") from error

    def require_scheduler(self) -> None:
        if self.client.status != "running":
            raise LinkError("the connection to the Dask scheduler was lost")

    def threads(self, settings: RunSettings) -> int:
        self.require_scheduler()
        try:
            return sum(
                self.client.sync(self.client.scheduler.ncores, callback_timeout=settings.peer_timeout_s).values()
            )
        except (OSError, AttributeError) as error:  # The client drops its scheduler when the connection goes.
            raise LinkError("the Dask scheduler does not answer") from error

    def check_alive(self, heard_at: float, settings: RunSettings) -> None:
        """For use while waiting: once a second, make sure that the scheduler is there and has workers."""
        self.require_scheduler()
        now = time.monotonic()
        if now - max(heard_at, self._asked_at) > 1:
            self._asked_at = now
            self._staffed_at = now if self.threads(settings) else self._staffed_at
            if now - max(heard_at, self._staffed_at) > settings.connect_timeout_s:
                raise LinkError(f"the Dask cluster has had no workers for {settings.connect_timeout_s:g} s")

    def wait_for(self, future: Any, settings: RunSettings) -> None:
        start = time.monotonic()
        while not future.done():
            self.check_alive(start, settings)
            time.sleep(0.05)

    def close(self) -> None:
        for part in filter(None, (self.client, self._local)):
            with contextlib.suppress(OSError):
                part.close(timeout=5)
