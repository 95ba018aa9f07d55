"""Messages between a runner and its supervisor. Both are the same Python, so `marshal` will do."""

import marshal
from typing import Any


def pack(*message: Any) -> bytes:
    body = marshal.dumps(message)
    return len(body).to_bytes(4, "little") + body


def unpack(buffer: bytearray) -> list[tuple[Any, ...]]:
    """Take every whole message off the buffer's front."""
    messages = []
    while len(buffer) >= 4 and len(buffer) >= (end := 4 + int.from_bytes(buffer[:4], "little")):
        messages.append(marshal.loads(buffer[4:end]))
        del buffer[:end]
    return messages
