"""Keeping users' text as text, wherever it is shown."""

import unicodedata


def printable(text: object) -> str:
    """`text` with control characters escaped, so that it cannot drive a terminal."""
    return "".join(
        repr(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cs") else character
        for character in str(text)
    )
