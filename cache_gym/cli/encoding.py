"""Printing on a terminal that is not UTF-8."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "cache-gym-spelled-out"
_SIGNS = {"±": "+/-", "−": "-", "≥": ">=", "≤": "<=", "·": "*", "…": "...", "√": "sqrt", "²": "^2", "‖": "||"}


def _spelled_out(character: str) -> str:
    """A sign or Greek letter in ASCII; any other character as an escape, which loses nothing."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER") and len(name.split()) == 4:
        return name.split()[-1].lower()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled_out, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _replace)


def as_shown(text: str, encoding: str) -> str:
    """`text` as a stream with this encoding will show it, so that a table can be laid out for that."""
    return text.encode(encoding, _HANDLER).decode(encoding)


def spell_out_what_cannot_be_shown() -> None:
    """Make standard output and error replace what their encoding lacks, and not raise."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
