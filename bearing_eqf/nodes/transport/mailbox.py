"""Hands messages from the threads that take them to the one that does the image work."""

import threading
from collections import deque
from typing import Any

MAX_MESSAGES = 4000


class Mailbox:
    """Holds every small message but only the newest image, so that delay cannot build up."""

    def __init__(self) -> None:
        self.dropped_images = 0
        self._messages: deque[tuple[str, Any]] = deque(maxlen=MAX_MESSAGES)
        self._images: deque[Any] = deque(maxlen=1)
        self._ready = threading.Event()

    def put(self, role: str, message: Any) -> None:
        if role == 'image':
            self.dropped_images += len(self._images)
            self._images.append(message)
        else:
            self._messages.append((role, message))
        self._ready.set()

    def collect(self, timeout: float) -> list[tuple[str, Any]]:
        """Wait for a message; return the small ones in order, and then the image."""
        self._ready.wait(timeout)
        self._ready.clear()
        batch = [self._messages.popleft() for _ in range(len(self._messages))]
        if self._images:
            batch.append(('image', self._images.popleft()))
        return batch
