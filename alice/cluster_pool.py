"""The decoder pool on Dask. Workers see Alice's raw samples and Bob's slices, so they are part of Alice's lab."""

import contextlib
import queue
import time
import uuid
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.decoding.block import Decoded, Outcome
from ..common.decoding.context import Context
from ..common.decoding.interface import DecoderPool
from ..common.decoding.warm import load_kernels
from ..common.errors import LinkError
from ..common.settings.protocol import RunSettings
from .cluster import Cluster
from .cluster_worker import History, Setup, advance, forget
from .pool import blocks_in_flight

_RETRIES = 3


class DaskPool:
    def __init__(self, cluster: Cluster, context: Context, settings: RunSettings, notify: Callable[[], None]) -> None:
        self._cluster, self._client, self._notify, self._settings = cluster, cluster.client, notify, settings
        self._token, decoders = uuid.uuid4().hex, max(1, cluster.threads(settings))
        self._setup = Setup(context.plan.model_dump_json(), context.tables, context.hash_point)
        self.blocks_in_flight = blocks_in_flight(decoders, context.plan.layouts[0].quadratures)
        self._histories: dict[int, list[np.ndarray]] = {}
        self._holders: dict[int, str] = {}
        self._futures: dict[int, Any] = {}
        self._results: queue.SimpleQueue[tuple[int, tuple[Outcome, str] | Exception]] = queue.SimpleQueue()
        self._heard_at = time.monotonic()

    def submit(self, block: int, samples: np.ndarray, parity: np.ndarray) -> None:
        self._histories[block] = [samples]
        self.add_parity(block, parity)

    def add_parity(self, block: int, parity: np.ndarray) -> None:
        history = self._histories[block]
        history.append(parity)
        if not self._futures:
            self._heard_at = time.monotonic()
        place = {"workers": [self._holders.pop(block)], "allow_other_workers": True} if block in self._holders else {}
        key = f"decode-{self._token}-{block}-{len(history)}"
        self._cluster.require_scheduler()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Dask warns of any task above 10 MB, which a long block is.
            arguments = self._token, self._setup, block, History(list(history))
            future = self._client.submit(advance, *arguments, key=key, priority=-block, retries=_RETRIES, **place)
        self._futures[block] = future
        self._client.loop.add_callback(self._fetch, block, future)

    async def _fetch(self, block: int, future: Any) -> None:
        """On the client's own loop, so that Alice's thread never waits for the cluster."""
        try:
            self._results.put((block, await self._client.gather(future, asynchronous=True)))
        except Exception as error:  # Anything at all may have been raised on a worker.
            self._results.put((block, error))
        self._notify()

    def collect(self) -> list[Outcome]:
        if self._futures:
            self._cluster.check_alive(self._heard_at, self._settings)
            if time.monotonic() - self._heard_at > self._settings.stall_timeout_s:
                raise LinkError(f"no Dask worker has returned a block for {self._settings.stall_timeout_s:g} s")
        outcomes = []
        while not self._results.empty():
            block, result = self._results.get()
            if isinstance(result, Exception):
                raise LinkError(f"decoding on the Dask cluster failed: {type(result).__name__}: {result}") from result
            del self._futures[block]
            self._heard_at = time.monotonic()
            outcomes.append(result[0])
            if isinstance(result[0], Decoded):
                del self._histories[block]
            else:
                self._holders[block] = result[1]
        return outcomes

    def close(self) -> None:
        self._futures.clear()
        with contextlib.suppress(Exception):  # Clearing the workers' caches is a courtesy, and the cluster may be gone.
            self._client.run(forget, self._token, on_error="ignore", callback_timeout=2)


class DaskBackend:
    name = "dask"

    def __init__(self, settings: RunSettings, workers: int) -> None:
        self._settings, self._cluster = settings, Cluster(settings.scheduler, workers)
        self.planned_decoders = max(1, self._cluster.threads(settings))
        client = self._cluster.client
        # The workers load their kernels while Alice is busy with the first steps.
        self._warming = [
            client.submit(load_kernels, workers=[address], allow_other_workers=True, pure=False)
            for address in client.nthreads()
        ]

    def open_pool(self, context: Context, notify: Callable[[], None]) -> DecoderPool:
        return DaskPool(self._cluster, context, self._settings, notify)

    def close(self) -> None:
        self._cluster.close()
