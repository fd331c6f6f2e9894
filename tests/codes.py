"""Finding messages by their codes, so that no test depends on wording."""

from services.messages import Message


def coded(*messages):
    """The values of each message by its code, and of those within them. Plain strings are passed over."""
    found = {}
    for message in messages:
        if isinstance(message, list | tuple):
            found |= coded(*message)
        elif isinstance(message, Message):
            found |= coded(*message.values.values()) | {message.code: message.values}
    return found
