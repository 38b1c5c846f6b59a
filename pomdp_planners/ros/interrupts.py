"""This module keeps Ctrl-C out of rclpy, where it could become another error."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Python's handlers of SIGINT and SIGTERM until the end, or until a second signal."""
    handlers: dict[int, Any] = {}
    waiting: list[int] = []

    def defer(number: int, frame: FrameType | None) -> None:
        if waiting:
            handlers[waiting.pop()](number, frame)
        else:
            waiting.append(number)

    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, defer)
        yield
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
        if waiting:
            handlers[waiting[0]](waiting[0], None)
