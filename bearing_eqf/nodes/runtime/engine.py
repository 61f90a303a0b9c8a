"""The one pipeline of a process, and how its threads take turns at it."""

import contextlib
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from bearing_eqf.config import Config
from bearing_eqf.health import Health
from bearing_eqf.nodes.runtime.starvation import LONG_WAIT, Starvation
from bearing_eqf.nodes.transport.mailbox import Mailbox
from bearing_eqf.observer.extrapolation import LinearExtrapolation
from bearing_eqf.pipeline.intake import Intake
from bearing_eqf.pipeline.listener import Broadcast
from bearing_eqf.pipeline.pipeline import Pipeline

_IDLE, _WAITING = 0.2, 0.002  # s between two looks at the sources; the latter for a frame's gyro
_TURN = 0.1  # s for which a starved worker waits for the gyro's thread
Worker = Callable[[threading.Event], None]  # runs on a thread until the event is set
Source = Callable[[], Iterator[tuple[str, Any]]]  # the roles and messages that have come since


class Engine(Broadcast):
    """Gyro samples are answered as they are received. With `stages`, a worker does the rest.

    Whoever uses the pipeline holds `lock`, which the worker lets go while it looks at pixels.
    """

    def __init__(
        self, config: Config, health: Health, stages: Sequence[str], observes: bool
    ) -> None:
        super().__init__()
        self.stages, self.observes = stages, observes
        self.pipeline = Pipeline(config, health=health, stages=stages, listener=self)
        self.intake = Intake(self.pipeline)
        self.lock = threading.Lock()
        self._starvation, self._polled = Starvation(), threading.Event()
        self.workers: list[Worker] = [self.work] if stages else []
        self.sources: list[Source] = []  # read when the worker wakes, which they do not cause
        # Called under the lock, with the role and the time at which its handling began.
        self.on_taken: Callable[[str, float], None] = lambda *_: None
        self._health, self._mailbox = health, Mailbox()
        self.needs_flow = (
            observes or tuple(stages) != ('detect',) or config.detector.type != 'aruco'
        )
        if not self.needs_flow:
            self.pipeline.observer.use_filter(LinearExtrapolation())

    def is_starved(self) -> bool:
        return self._starvation.is_starved

    def answer_gyro(self) -> None:
        """Have the output made that was put off until the gyro's queue had run empty."""
        self._take('poll', None)
        self._polled.set()

    def defer_frames(self) -> bool:
        """Keep the work on images off the thread that answers the gyro."""
        if defers := bool(self.stages and self.observes):
            self._mailbox.put('ready', None)
        return defers

    @contextlib.contextmanager
    def unlocked(self) -> Iterator[None]:
        self.lock.release()
        try:
            yield
        finally:
            self.lock.acquire()

    def receive(self, role: str, message: Any) -> None:
        """Called for each message, on the thread that took it."""
        if self.stages and role != 'imu':
            self._mailbox.put(role, message)
        else:
            self._starvation.give_way()
            self._take(role, message)

    def work(self, stop: threading.Event) -> None:
        """The worker's loop."""
        while not stop.is_set():
            must_look = self.pipeline.waits_for_gyro and not self.observes
            batch = self._mailbox.collect(_WAITING if must_look else _IDLE)
            batch[:0] = (item for source in self.sources for item in source())
            with self._starvation.frame():
                for role, message in batch:
                    self._take(role, message)
            if batch and self.observes and self.is_starved():  # the two threads take turns
                self._polled.clear()
                self._polled.wait(_TURN if self.pipeline.observer.clock.gyro_leads else 0)
            if self._mailbox.dropped_images:
                self._health.counts['image skipped'] = self._mailbox.dropped_images

    def _take(self, role: str, message: Any) -> None:
        """Not even a fault of this package may end a node in flight."""
        began, work = time.monotonic(), time.process_time()
        with self.lock:
            try:
                if role == 'ready':
                    self.pipeline.process_frames()
                elif role != 'poll':
                    self.intake.take(role, message)
                self.on_taken(role, began)
            except Exception:
                self._health.counts[f'{role} dropped'] += 1
                self._health.report(
                    'internal',
                    f'A message on {role} could not be processed, and the tracks start afresh. '
                    f'Please report this as a bug: {traceback.format_exc(limit=-3)}',
                    error=True,
                )
                self.pipeline.observer.reset()
        if (now := time.monotonic()) - began > LONG_WAIT:
            self._starvation.add(now, now - began, time.process_time() - work)
