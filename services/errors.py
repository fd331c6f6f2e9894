"""Errors whose message is written for the user: it names the cause and the remedy."""


class LatidoError(Exception):
    """Anything the user can act on. The message is shown as it is, without a traceback."""


class UnreadableFileError(LatidoError):
    """The file is not a recording that Latido can read."""


class MissingRateError(UnreadableFileError):
    """The file can be read once the user gives its sampling rate."""


class CannotAnswerError(LatidoError):
    """The signal cannot support this analysis: too short, flat, broken by a gap, or lacking leads."""


# Shown in place of any other exception, whose traceback goes to the log.
UNEXPECTED = "Latido ran into a fault of its own. Your recording is unharmed; please report what you were doing."
