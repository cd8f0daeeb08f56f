"""Logs whose lines another program has wrapped: in a JSON field, or behind a prefix. Named pairs become JSON."""

import json
import re

import polars as pl

from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.text.decoding import Text
from cache_gym.traces.io.web.fields import METHOD

_WRAPPING_FIELDS = ("message", "MESSAGE", "msg", "textPayload", "line", "log")
_IS_ENTRY = rf'"{METHOD} [^"]+ HTTP/[0-9.]+"|^\{{".*"(?:/|https?://|{METHOD} /)'
_HAS_OWN_REQUEST = r'(?i)"[\w.]*(?:ur[li]|request|key)"\s*:\s*"|"(?:status|code|response)\w*"\s*:'
_PREFIXED_OBJECT = r'^[^{"]*[\s:|](\{".*\})$'
_PREFIXED_SQUID = r"^\S.*?[\s:]([0-9]{10}\.[0-9]{3}\s+-?[0-9]+\s+\S+\s+[A-Z_]+/[0-9]{3}\s.*)$"
_NAMES_A_PATH = r'(?:^|\s)\w*(?:ur[li]|path)[=:]"?(?:/|https?://)'
_NAMES_A_STATUS = r'(?:^|\s)status\w*[=:]"?[0-9]{3}'
_PAIR = re.compile(r'(?:^|\s)([\w.-]+)=(?:"((?:[^"\\]|\\.)*)"|(\S*))')
_LINES_LOOKED_AT = 200
_TEXT = pl.col("text")


def _pairs_as_json(line: str) -> str:
    """A line of logfmt, or of tab-separated `name:value` pairs. Any other is left as it is."""
    if "\t" in line:
        pairs = {name: value for name, _, value in (pair.partition(":") for pair in line.split("\t"))}
    else:
        pairs = {name: quoted or bare for name, quoted, bare in _PAIR.findall(line)}
    return json.dumps(pairs) if len(pairs) > 1 else line


def unwrap(text: Text, options: ReadOptions) -> None:
    """If most of the first lines wrap a server's entries, have `text` give what is inside.

    Whoever names the wrapping's own field, a position or a separator, is reading the file as it is.
    """
    first = [line for _, line in text.content()[:_LINES_LOOKED_AT]]
    lines = pl.DataFrame({"text": first}, {"text": pl.String})
    if options.separator or any(
        name in _WRAPPING_FIELDS or str(name).isdigit() for name in options.named_columns()
    ):
        return

    def share(condition: pl.Expr) -> float:
        return lines.select(condition.fill_null(False).mean()).item() or 0.0

    inside = None
    if share(_TEXT.str.starts_with("{")) > 0.5:
        if share(_TEXT.str.contains(_HAS_OWN_REQUEST)) < 0.5:
            fields = (_TEXT.str.json_path_match(f"$.{name}") for name in _WRAPPING_FIELDS)
            inside = next((field for field in fields if share(field.str.contains(_IS_ENTRY)) > 0), None)
    elif share(_TEXT.str.extract(_PREFIXED_OBJECT).str.contains(_IS_ENTRY)) > 0.5:
        inside = _TEXT.str.extract(_PREFIXED_OBJECT)
    elif share(_TEXT.str.contains(_PREFIXED_SQUID)) > 0.5:
        inside = _TEXT.str.extract(_PREFIXED_SQUID)
    elif (
        options.format is None
        and share(_TEXT.str.contains(_NAMES_A_PATH) & _TEXT.str.contains(_NAMES_A_STATUS)) > 0.5
    ):
        inside = _TEXT.map_elements(_pairs_as_json, pl.String)
    if inside is not None:
        text.take_from(pl.coalesce(inside.str.replace_all(r"[\r\n\x00]", " "), _TEXT))
