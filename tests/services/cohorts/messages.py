from services.messages import Message


def by_code(messages):
    """The values of these messages and of those within them, by code."""
    found = {}
    for item in messages:
        if isinstance(item, Message):
            found |= {item.code: item.values} | by_code(item.values.values())
        elif isinstance(item, list | tuple):
            found |= by_code(item)
    return found
