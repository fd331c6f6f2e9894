"""Assertions on the codes and values of messages."""

from contextlib import contextmanager

import pytest

from services.errors import UnreadableFileError


def assert_says(message, code, **values):
    assert (message.code, {name: message.values.get(name) for name in values}) == (code, values)


@contextmanager
def refused(code, error=UnreadableFileError, /, **values):
    """Expects this error, whose message has this code and at least these values."""
    with pytest.raises(error) as caught:
        yield caught
    assert_says(caught.value.message, code, **values)


def list_codes(record):
    return [warning.code for warning in record.warnings]
