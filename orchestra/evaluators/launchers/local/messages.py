"""Messages between a runner and its supervisor. Both are the same Python, so `marshal` will do."""

import marshal
from typing import Any, NamedTuple

from orchestra.evaluators.launchers.local.state_file import Header
from orchestra.evaluators.launchers.messages import Ended, Order, Site, WorkerRequest


class Setup(NamedTuple):
    environment: dict[bytes, bytes]
    scratch: str | None
    """A temporary work directory: nobody will resume, so nothing outlives the runner."""
    workers: int


class StartLaunch(NamedTuple):
    ticket: int
    order: Order
    site: Site
    mark: str
    """The value of the environment variable by which its processes are found."""
    state_file: str | None = None
    header: Header | None = None
    job_directory: str | None = None
    """Where a worker's printed lines go: the evaluation's own directory."""


class StopLaunch(NamedTuple):
    ticket: int


class RetireWorker(NamedTuple):
    worker: str


class ShutDown(NamedTuple):
    pass


class LaunchEnded(NamedTuple):
    ticket: int
    ended: Ended


class Crashed(NamedTuple):
    traceback: str


Message = Setup | StartLaunch | StopLaunch | RetireWorker | ShutDown | LaunchEnded | Crashed
_OTHERS: tuple[Any, ...] = (Setup, StopLaunch, RetireWorker, ShutDown, Crashed)
_KINDS = {kind.__name__: kind for kind in _OTHERS}


def pack(message: Message) -> bytes:
    """`marshal` takes only plain tuples."""
    fields: tuple[Any, ...]
    if isinstance(message, StartLaunch):
        ticket, order, site, mark, path, header, directory = message
        plain = (*order[:-1], order.request and tuple(order.request))
        fields = ticket, plain, tuple(site), mark, path, header and tuple(header), directory
    elif isinstance(message, LaunchEnded):
        fields = message.ticket, tuple(message.ended)
    else:
        fields = tuple(message)
    body = marshal.dumps((type(message).__name__, fields))
    return len(body).to_bytes(4, "little") + body


def unpack(buffer: bytearray) -> list[Message]:
    """Take every whole message off the buffer's front."""
    messages = []
    while len(buffer) >= 4 and len(buffer) >= (end := 4 + int.from_bytes(buffer[:4], "little")):
        messages.append(_typed(*marshal.loads(buffer[4:end])))
        del buffer[:end]
    return messages


def _typed(kind: str, fields: tuple[Any, ...]) -> Message:
    if kind == "StartLaunch":
        ticket, plain, site, mark, path, header, directory = fields
        order = Order._make((*plain[:-1], plain[-1] and WorkerRequest._make(plain[-1])))
        return StartLaunch(
            ticket, order, Site._make(site), mark, path, header and Header._make(header), directory
        )
    if kind == "LaunchEnded":
        return LaunchEnded(fields[0], Ended._make(fields[1]))
    message: Message = _KINDS[kind](*fields)
    return message
