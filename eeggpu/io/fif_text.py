"""Names as FIF can hold them. Other signs are escaped as Python does, and read back."""

import re

_ESCAPE = re.compile(r"\\(x3[ab]|x[89a-f][0-9a-f]|u[0-9a-f]{4}|U000[0-9a-f]{5})")


def escaped(text: str, encoding: str = "latin-1", separators: str = "") -> str:
    """Escape the signs outside an encoding, and those that separate the entries of a list."""
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    return text.translate({ord(sign): f"\\x{ord(sign):x}" for sign in separators})


def channel_name(name: str) -> str:
    """Return a channel's name as it is stored."""
    return escaped(name, "ascii")


def unescaped(text: str) -> str:
    """Undo `escaped`."""
    return _ESCAPE.sub(lambda match: chr(int(match[1][1:], 16)), text)
