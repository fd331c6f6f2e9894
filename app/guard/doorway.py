"""Turns a request away on its headers. Left alone, waitress writes the whole body to disk before Flask sees it."""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from waitress.adjustments import Adjustments
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.task import WSGITask

from app.guard import SIGN_IN_BYTES


class GuardedChannel(HTTPChannel):
    """A connection that takes a body larger than the sign-in form only if `admits` the request's WSGI environment.

    Any other request goes on without its body, so that the guard answers it at once and in its usual words.
    """

    def __init__(self, admits: Callable[[dict[str, Any]], bool], *arguments: Any, **options: Any) -> None:
        self.admits = admits
        self.refused = self._answered = False
        super().__init__(*arguments, **options)

    def parser_class(self, adjustments: Adjustments) -> HTTPRequestParser:  # type: ignore[override,unused-ignore]
        return _Parser(adjustments, self)

    def received(self, data: bytes) -> bool:
        return self.refused or super().received(data)

    def handle_close(self) -> None:
        """After a refusal, drop what still comes until the sender stops: closing on it would lose it the answer."""
        if self.refused and not self._answered:
            self._answered, self.will_close = True, False
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_WR)
                return
        super().handle_close()


class _Parser(HTTPRequestParser):
    def __init__(self, adjustments: Adjustments, channel: GuardedChannel) -> None:
        super().__init__(adjustments)
        self._channel = channel
        self._admitted = False

    def received(self, data: bytes) -> int:
        taken = super().received(data)
        size = max(self.content_length, self.body_bytes_received)  # a body in chunks states no length
        if self._admitted or self.error or size <= SIGN_IN_BYTES:
            return taken
        self._admitted = self._channel.admits(WSGITask(self._channel, self).get_environment())
        if self._admitted:
            return taken
        self.close()
        self.body_rcv, self.expect_continue = None, False
        self.completed = self._channel.refused = True
        self.headers["CONNECTION"] = "close"
        return len(data)
