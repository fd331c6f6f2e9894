"""Errors whose message is written for the user: it names the cause and the remedy."""

from typing import Any, ClassVar

from services.messages import Message


class LatidoError(Exception):
    """Anything the user can act on, shown without a traceback. It takes a `Message`, or the arguments of one."""

    def __init__(self, message: object = "", template: str | None = None, /, **values: Any) -> None:
        if template is not None:
            message = Message(str(message), template, **values)
        self.message = message if isinstance(message, Message) else Message("", str(message))
        self.code = self.message.code
        super().__init__(self.message)


class UnreadableFileError(LatidoError):
    """The file is not a recording that Latido can read."""


class OpenQuestionError(UnreadableFileError):
    """The file can be read once the user answers. The message ends by asking, and `flag` takes the answer.

    `preview` is a `services.formats.preview.Preview` of what was read, for the page that asks.
    """

    flag: ClassVar[str]

    def __init__(self, message: str, preview: Any = None) -> None:
        super().__init__(message)
        self.preview = preview


class MissingRateError(OpenQuestionError):
    """The file does not give its sampling rate, or gives one that cannot be."""

    flag = "--rate"


class SeveralPartsError(OpenQuestionError):
    """Several of the file's sheets, variables or devices could be the recording."""

    flag = "--part"


class CannotAnswerError(LatidoError):
    """The signal cannot support this analysis: too short, flat, broken by a gap, or lacking leads."""


# Shown in place of any other exception, whose traceback goes to the log.
UNEXPECTED = Message(
    "unexpected", "Latido ran into a fault of its own. Your recording is unharmed; please report what you were doing."
)
