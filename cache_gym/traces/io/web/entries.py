"""Finding the fields of an access log's lines by what they look like.

The request is found first, and a mark takes its place. Every other field has a list of patterns for what is left, of
which the first that fits most of the file's first entries is used.
"""

import polars as pl

from cache_gym.traces.io.web.fields import METHOD, VERDICTS

NAMES = ("client", "login", "time", "method", "path", "status", "size", "host", "cache", "bare_path")
"""`path` starts with the server's host, where that is clear, and `bare_path` never does. `host` is a name that may or
may not be the server's."""

_MARK = "\x1f"
_TEXT, _REST = pl.col("text"), pl.col("rest")

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_REQUEST = rf'"{METHOD} (?:[^"\\]|\\.)*"(?:[ \t]|$)'
_THEN_STATUS = r"[ \t]+(?:[0-9]{3}|-)(?:[ \t]|$)"

_STATUS = r"(?:[0-9]{3}|-1?|0)"
_USUAL_STATUS = r"^(20[0-6]|30[1-8]|40[0-5]|429|499|50[0-4])$"
_LOG_TIME = r"[0-9]{1,2}/[A-Za-z]{3}/[0-9]{4}:[0-9:.]+(?: [+-][0-9]{4})?"
_ZONE = r"(?:Z| ?[+-][0-9]{2}:?[0-9]{2})?"
_ISO_TIME = r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+)?" + _ZONE
_IPV4 = r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}"
_HEX = "[0-9A-Fa-f]{1,4}"
_IPV6 = rf"(?:{_HEX}(?::{_HEX})*)?::(?:(?:{_HEX}:)*(?:{_IPV4}|{_HEX}))?|(?:{_HEX}:){{7}}{_HEX}"
_ADDRESS = rf"(?:{_IPV4}|{_IPV6})"
_HOST = r"(?:[A-Za-z0-9_-]+\.)+[A-Za-z][A-Za-z0-9-]*|localhost"
_PORT = r"(?::[0-9]+)?"

# What syslog, a container's runtime, compose or grep put before the server's own line.
_PREFIX = (
    rf'^(?:[^"{_MARK}]*?[A-Za-z0-9\]]: +|[A-Za-z][\w.-]* +\| +|{_ISO_TIME} +(?:std(?:out|err) [FP] )?|'
    r"\[[A-Za-z][^\]]*\] +|[^\s:]*(?:[._/]log(?:[.-][0-9][\w.-]*)?|\.gz|\.txt)(?::[0-9]+)?[: ])"
)
_AFTER_HAPROXY_TIMERS = r" -?[0-9]+(?:/[-+]?[0-9]+){4} "
_AFTER_ENVOY_STATUS = rf'^\[[0-9T:.-]+Z\] {_MARK} [0-9]+ (?:(?:[^\s0-9"]\S*|"[^"]*") )+'

_PATTERNS = {  # the particular ones come before the general ones
    "status": (
        rf"{_MARK}\s+\"?({_STATUS})\"?(?:\s|$)",
        rf"{_AFTER_HAPROXY_TIMERS}({_STATUS}) ",
        rf" ({_STATUS}) {_STATUS} [0-9]+ [0-9]+ {_MARK}",  # AWS's load balancers
        r'(?:^|\s)(?:status|code)[=:]"?([0-9]{3})',
        rf"\s\"?([1-5][0-9]{{2}})\"?\s+{_MARK}",
        rf"{_MARK} [0-9]+ ({_STATUS})(?:\s|$)",
        rf"{_MARK}.*?[\s|]([1-5][0-9]{{2}})(?:[\s|]|$)",
    ),
    "size": (
        rf" (?:REST|WEBSITE)\.\S+ \S+ {_MARK} \S+ \S+ \S+ (\S+) ",  # S3's size of the object
        rf"{_AFTER_ENVOY_STATUS}[0-9]+ ([0-9]+) ",
        rf"{_AFTER_HAPROXY_TIMERS}{_STATUS} \+?([0-9]+) ",
        rf" {_STATUS} {_STATUS} [0-9]+ ([0-9]+) {_MARK}",
        r'(?:^|\s)(?:body_bytes_sent|bytes_sent|bytes|size)[=:]"?([0-9]+|-)',
        rf"{_MARK}\s+\"?{_STATUS}\"?\s+\"?([0-9][0-9,]*|-)\"?(?:\s|$)",
        rf"{_MARK} [0-9]+ {_STATUS} ([0-9]+|-)(?:\s|$)",
        rf"{_MARK} {_STATUS} [0-9]+\.[0-9]+ ([0-9]+|-)(?:\s|$)",
        rf"\s[1-5][0-9]{{2}}\s+{_MARK}\s+([0-9]+|-)(?:\s|$)",
        rf"{_MARK}[^\"]*?[\s|][1-5][0-9]{{2}}[\s|]+([0-9]+|-)(?:[\s|]|$)",
    ),
    "time": (
        rf"\[({_LOG_TIME})\]",
        rf"\[([^\]]*[0-9]:[^\]]*)\]\s+{_MARK}",
        rf"({_LOG_TIME})",
        rf"({_ISO_TIME})",
        r"^([A-Z][a-z]{2} +[0-9]{1,2} [0-9:]{8}) ",
        r"^([0-9]{10}(?:\.[0-9]+)?)\s",
    ),
    "login": (r"\S\s+(\S+)\s+\[[0-9]",),
    "cache": (rf'[\s"=:]((?:{VERDICTS.upper()})|hit|miss)(?:[\s"]|$)',),
    "client": (
        rf"(\S+):[0-9]+ \[{_LOG_TIME}\] \S+ \S+{_AFTER_HAPROXY_TIMERS}",
        r" (\S+):[0-9]+ \S+ -?[0-9.]+ -?[0-9.]+ -?[0-9.]+ \S+ \S+ [0-9]+ [0-9]+ ",
    ),
    "server": (  # clearly its host: Envoy's authority, a labelled one, or one just before the request
        rf"{_AFTER_ENVOY_STATUS}(?:\S+ ){{4}}(?:\"[^\"]*\" ){{3}}\"([^\"]*)\"",
        rf'(?:^|\s)(?:http_host|vhost|server_name)[=:]"?({_HOST})',
        rf'\] (?:[0-9.]+ |{METHOD} )*"?({_HOST}){_PORT}"? {_MARK}',
    ),
    "host": (
        rf'{_MARK}.*?[\s"=:]({_HOST}){_PORT}(?:[\s"]|/TLS|$)',
        rf"^{_ADDRESS}\s+({_HOST}){_PORT}\s",
        rf"[{{|]({_HOST}){_PORT}[}}|]",
        rf"^([A-Za-z][\w-]*)\s+{_ADDRESS}[\s,]",
    ),
}
# A name before the client is the server's if it has a dot or a port. A bare word may be a container's tag.
_LEADING_HOST = (
    rf"^({_HOST}|[A-Za-z][\w-]*:[0-9]+){_PORT}\s+(?:{_ADDRESS}[\s,]|(?:[\w:][\w.:-]*\s+\S+|- -)\s+\S+\s+\[)"
)
# Each line has the first that fits: an address at the start, or anywhere before the request; or else a name.
_CLIENTS = (
    rf"^({_ADDRESS})(?::[0-9]+)?[\s,]",
    rf'^[^{_MARK}]*?[\s"=:\[]({_IPV4})(?:[\s,":\]]|$)',
    rf'^[^{_MARK}]*?(?:^|[\s"=\[])({_IPV6})[\s,"\]]',
    r"^(?:\S+\s+)??([\w.-]+)\s+\S+\s+\S+\s+\[",
    r"^([A-Za-z0-9][\w.-]*)\s",
)
# A second address at the start, a quoted list after the request, and a header that HAProxy has captured.
_FORWARDED = (
    rf"^{_ADDRESS}{_PORT}\s+\(?({_ADDRESS})[\s,)]",
    rf'{_MARK}.*?"({_ADDRESS})(?:, ?[^"]*)?"',
    rf"[{{|]({_ADDRESS})[,|}}]",
)
OTHER_MESSAGE = (
    r"\[(?i:notice|warn|warning|error|alert|crit|emerg|info|debug)\]|\[\w*:[a-z]+[0-9]?\]|AH[0-9]{5}:|"
    r"docker-entrypoint|\.(?:env)?sh: |Proxy \S+ (?:started|stopped)|Server \S+ is (?:UP|DOWN)|"
    r"SSL handshake failure|^==> .* <==$"
)
"""What a server writes beside its entries."""


def _without_request(lines: pl.DataFrame) -> pl.DataFrame:
    """Adds `request`, and `rest`: the line with a mark in its place. Both are null if none is found."""
    frame = lines.with_columns(found=_TEXT.str.extract(_REQUEST, 0))
    is_unclear = ~pl.col("found").str.contains(r' HTTP/[0-9.]+"\s?$').fill_null(False)
    if frame.select(is_unclear.any()).item():
        unclear = pl.when(is_unclear).then(_TEXT)
        found = pl.coalesce(
            unclear.str.extract(rf'(?:^|[\s=:|])({METHOD} [^\s"]+ HTTP/[0-9.]+)(?:[\s|]|$)'),
            unclear.str.extract(rf'^[^"]*({_QUOTED}){_THEN_STATUS}'),
            # Where a server does not escape quotes, the request runs to the last one before the status.
            unclear.str.extract(rf'("{METHOD} [^\]]*?"){_THEN_STATUS}'),
            "found",
            unclear.str.extract(_QUOTED, 0),
        )
        frame = frame.with_columns(found=found)
    found = pl.col("found").str.strip_chars_end()
    parts = _TEXT.str.splitn(found, 2).struct
    return frame.with_columns(
        request=found.str.strip_prefix('"').str.strip_suffix('"'),
        rest=pl.concat_str(parts[0], pl.lit(_MARK), parts[1]),
    )


def _fits(rests: pl.Series, pattern: str) -> bool:
    return 2 * int(rests.str.contains(pattern).sum()) > len(rests)


def _first_match(texts: pl.Series, patterns: tuple[str, ...]) -> pl.Series:
    """For each text, the group of the first pattern that matches it. Later ones are tried only where needed."""
    found = texts.str.extract(patterns[0])
    for pattern in patterns[1:]:
        missing = found.is_null().arg_true()
        if len(missing):
            found = found.scatter(missing, texts.gather(missing).str.extract(pattern))
    return found


class EntryShape:
    """Where the fields stand in a log that starts with these lines."""

    def __init__(self, lines: list[str]) -> None:
        frame = _without_request(pl.DataFrame({"text": lines}, {"text": pl.String}))
        frame = frame.filter(_REST.is_not_null(), ~_TEXT.str.contains(rf'^[^"]*(?:{OTHER_MESSAGE})'))
        rests = frame["rest"]
        self.has_prefix = bool(rests.str.contains(_PREFIX).any())
        self.patterns: dict[str, str] = {}
        for field, patterns in _PATTERNS.items():
            texts = self._bare(rests) if field == "host" else rests
            fitting = [pattern for pattern in patterns if _fits(texts, pattern)]
            if field == "status":  # a duration may have three digits too
                fitting.sort(key=lambda pattern: not _fits(rests.str.extract(pattern), _USUAL_STATUS))
            elif field == "size" and "status" in self.patterns:
                statuses = rests.str.extract(self.patterns["status"])
                fitting = [
                    one for one in fitting if 2 * (rests.str.extract(one) == statuses).sum() <= len(rests)
                ]
            elif field == "cache":  # a server leaves it out for what it does not cache
                fitting = [pattern for pattern in patterns if texts.str.contains(pattern).any()]
            if fitting:
                self.patterns[field] = fitting[0]
        if "server" in self.patterns or _fits(self._bare(rests), _LEADING_HOST):
            self.patterns.pop("host", None)
        self._host_is_server = False
        self.asks = bool(frame["request"].str.contains(f"^{METHOD} ").any())
        self._forwarded = [pattern for pattern in _FORWARDED if self._tells_more_users(rests, pattern)]

    def _bare(self, rests: pl.Series) -> pl.Series:
        if not self.has_prefix:
            return rests
        return rests.str.replace(_PREFIX, "").str.replace(_PREFIX, "")

    def _clients(self, rests: pl.Series) -> pl.Series:
        if "client" in self.patterns:
            return rests.str.extract(self.patterns["client"])
        return _first_match(self._bare(rests), _CLIENTS)

    def _tells_more_users(self, rests: pl.Series, pattern: str) -> bool:
        """A second address at the start is the client's if it varies more than the first; any other, if it varies."""
        further = self._bare(rests).str.extract(pattern)
        given = further.is_not_null()
        if not given.any():
            return False
        n_further = further.filter(given).n_unique()
        n_clients = self._clients(rests).filter(given).n_unique()
        if pattern != _FORWARDED[0]:
            return n_further > 1 or n_clients == 1
        return n_further > n_clients or (
            n_further == n_clients and bool(rests.str.contains(r"^\S+ \S+, ").any())
        )

    def has(self, name: str) -> bool:
        """Whether the log has one of the `NAMES`."""
        return name in self.patterns or name in ("client", "method", "path", "bare_path")

    def take_host_as_server(self) -> None:
        """The user says that it is."""
        self._host_is_server = True

    def parse(self, lines: pl.DataFrame, wanted: set[str]) -> pl.DataFrame:
        """Adds the `wanted` columns, `path` and `status`.

        `status` is null in a line that is no entry, and `path` in an entry that asks for nothing.
        """
        frame = _without_request(lines)
        bare = self._bare(frame["rest"])
        fields = {
            name: _REST.str.extract(self.patterns[name])
            for name in self.patterns.keys() & {*wanted, "status"}
        }
        if "host" in fields:
            fields["host"] = pl.lit(bare).str.extract(self.patterns["host"])
        request = pl.col("request")
        server = [pl.lit(bare).str.extract(_LEADING_HOST).str.replace(r":[0-9]+$", "")]
        server += [_REST.str.extract(self.patterns["server"])] if "server" in self.patterns else []
        server += [pl.lit(bare).str.extract(self.patterns["host"])] if self._host_is_server else []
        words = request.str.splitn(" ", 2).struct
        target = words[1].str.replace(r" +HTTP/\S* *$", "").str.strip_chars(" ")
        frame = frame.with_columns(
            **fields,
            method=words[0],
            target=pl.when(request.str.contains(rf"^{METHOD} +\S")).then(target),
            server=pl.coalesce(*server, pl.lit("")),
        )
        is_absolute = pl.col("target").str.contains(r"^\w+://")
        frame = frame.with_columns(
            path=pl.when(is_absolute).then("target").otherwise(pl.col("server") + pl.col("target"))
        )
        if "bare_path" in wanted:
            frame = frame.with_columns(bare_path=pl.col("target").str.replace(r"^\w+://[^/]*", ""))
        if "client" not in wanted:
            return frame
        forwarded = [pl.lit(bare).str.extract(pattern) for pattern in self._forwarded]
        return frame.with_columns(client=pl.coalesce(*forwarded, pl.lit(self._clients(frame["rest"]))))
