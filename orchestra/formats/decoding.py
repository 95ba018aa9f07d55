"""Text from bytes, however the user's editor or simulator saved them."""

import codecs
import io

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("orchestra-code-page", _as_code_page)


def detect(head: bytes) -> tuple[str, bytes]:
    """The encoding and byte-order mark of a file that starts so. A code page passes as UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, mark
    if b"\0" in (head := head[:1024]):
        # Without a mark, UTF-16 shows in the zero that comes with each Latin letter.
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
            return "utf-16-le" if odd > even else "utf-16-be", b""
    return "utf-8", b""


def decoder(encoding: str) -> io.IncrementalNewlineDecoder:
    """Decodes piece by piece. Each line end becomes a newline; bytes that are not UTF-8 are Windows-1252."""
    errors = "orchestra-code-page" if encoding == "utf-8" else "replace"
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)


def decode(content: bytes) -> str:
    """A whole file as `decoder` reads it, without byte-order marks or DOS's end-of-file mark."""
    encoding, _ = detect(content)
    return decoder(encoding).decode(content, final=True).lstrip("\ufeff").removesuffix("\x1a")
