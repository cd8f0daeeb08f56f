"""Logs whose lines another program has wrapped: in a JSON field, as Docker does, or behind a prefix."""

import polars as pl

from cache_gym.traces.io.decoding import Text
from cache_gym.traces.io.web.fields import METHOD

WRAPPING_FIELDS = ("log", "message", "MESSAGE", "msg", "textPayload", "line")
_IS_ENTRY = rf'"{METHOD} [^"]+ HTTP/[0-9.]+"|^\{{".*"(?:/|https?://|{METHOD} /)'
_HAS_OWN_REQUEST = r'(?i)"[\w.]*(?:ur[li]|path|request|key)"\s*:\s*"'
_BEFORE_OBJECT = r'^[^{"]*[\s:|](\{".*\})$'
_LINES_LOOKED_AT = 200
_TEXT = pl.col("text")


def unwrap(text: Text) -> None:
    """If most of the first lines wrap a server's entries, have `text` give what is inside."""
    lines = pl.DataFrame(
        {"text": [line for _, line in text.content()[:_LINES_LOOKED_AT]]}, {"text": pl.String}
    )

    def share(condition: pl.Expr) -> float:
        return lines.select(condition.fill_null(False).mean()).item() or 0.0

    inside = None
    if share(_TEXT.str.starts_with("{")) > 0.5:
        if share(_TEXT.str.contains(_HAS_OWN_REQUEST)) < 0.5:
            fields = (_TEXT.str.json_path_match(f"$.{name}") for name in WRAPPING_FIELDS)
            inside = next((field for field in fields if share(field.str.contains(_IS_ENTRY)) > 0), None)
    elif share(_TEXT.str.extract(_BEFORE_OBJECT).str.contains(_IS_ENTRY)) > 0.5:
        inside = _TEXT.str.extract(_BEFORE_OBJECT)
    if inside is not None:
        text.take_from(pl.coalesce(inside.str.replace_all(r"[\r\n\x00]", " "), _TEXT))
