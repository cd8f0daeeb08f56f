"""Reading TOML, with errors that show the line and say how to mend it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from cache_gym.errors import CacheGymError

# The first pattern that is found in the parser's message, followed by the faulty line, gives the remedy.
_REMEDIES = {
    r"overwrite|twice|Duplicate": "Give each key once. Start each further experiment with [[experiments]].",
    r"[“”‘’]": 'Use straight quotes: ".',
    r"Unescaped '\\'|Invalid hex|Unicode scalar": r"Write a path with / or in single quotes: 'C:\logs\a.csv'.",
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"""\n[^"']*\d *%|, *[\d.]+ *%""": 'Put a share in quotes: ["1%", "5%"].',
    r"Expected '='": "Write the line as key = value, or start it with # if it is a comment.",
    r"Unclosed array|at end of document": "Put a comma between the items of a list, and close it with ].",
    r"Unterminated string|Illegal character": "Close the quotes on that line.",
    r"inline table|initial character": "Write a table on one line: { key = value, key = value }.",
    r"Expected newline": 'Put several values in a list, and text in quotes: ["lru", "fifo"].',
    r"": 'Put text in quotes, and close every list: ["lru", "fifo"].',
}


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file in UTF-8."""
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        number = content.count(b"\n", 0, error.start) + 1
        raise CacheGymError(f"This is not TOML in UTF-8, from line {number} on. Save it as UTF-8.") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise CacheGymError(_explained(str(error), text)) from None


def _explained(message: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    if "Unclosed array" in message and message.endswith("column 1)"):
        # The parser notices at the next key that the list before it was left open.
        number = max((own for own in range(1, number) if lines[own - 1].strip()), default=number)
    line = lines[number - 1].strip()
    remedy = next(remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, f"{message}\n{line}"))
    cause = message.partition(" (at ")[0]
    return f"The text at line {number} is not TOML ({cause}): `{line[:120]}`. {remedy}"
