"""Logs as servers write them. Every layout here holds the same visits."""

import csv
import gzip
import io
import json
import warnings
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

from cache_gym import compare, load_trace, replay
from cache_gym.errors import TraceError


class Visit(NamedTuple):
    client: str
    method: str
    host: str
    path: str
    query: str
    status: int
    size: int
    cache: str


VISITS = [
    Visit("192.0.2.1", "GET", "a.example", "/x.png", "", 206, 2, "MISS"),
    Visit("192.0.2.2", "HEAD", "a.example", "/y", "v=1", 200, 180, "MISS"),
    Visit("192.0.2.1", "GET", "blog.example", "/x.png", "", 200, 70, "MISS"),
    Visit("2001:db8::3", "GET", "a.example", "/x.png", "", 200, 500, "HIT"),
    Visit("192.0.2.2", "GET", "a.example", "/y", "v=2", 404, 30, "BYPASS"),
    Visit("192.0.2.4", "GET", "a.example", "/y", "v=1", 200, 900, "STALE"),
]
USERS = [0, 1, 0, 2, 1, 3]
WITH_HOST = [0, 1, 2, 0, 3, 1], [500, 900, 70, 500, 30, 900]
WITHOUT_HOST = [0, 1, 0, 0, 2, 1], [70, 900, 70, 70, 30, 900]


def fields_of(second, visit):
    uri = visit.path + (f"?{visit.query}" if visit.query else "")
    return visit._asdict() | {
        "uri": uri,
        "request": f"{visit.method} {uri} HTTP/1.1",
        "time": f"05/Mar/2024:10:00:0{second} +0000",
        "iso": f"2024-03-05T10:00:0{second}.250Z",
        "second": second,
        "number": second + 1,
        "socket": f"[{visit.client}]:40{second}" if ":" in visit.client else f"{visit.client}:40{second}",
        "dashed": visit.query or "-",
    }


def lines_of(template):
    return "".join(template.format(**fields_of(*pair)) + "\n" for pair in enumerate(VISITS))


def rows_of(templates):
    return [
        {name: template.format(**fields_of(*pair)) for name, template in templates.items()}
        for pair in enumerate(VISITS)
    ]


def nested(row):
    outer = {}
    for name, value in row.items():
        *parents, leaf = name.split(".")
        inner = outer
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[leaf] = value
    return outer


def as_json(rows):
    return "".join(json.dumps(nested(row)) + "\n" for row in rows)


def as_csv(rows):
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_parquet(rows):
    pl.DataFrame(rows).write_parquet(file := io.BytesIO())
    return file.getvalue()


def in_order(numbers):
    firsts = list(dict.fromkeys(numbers.tolist()))
    return [firsts.index(number) for number in numbers]


def outcome(trace):
    return in_order(trace.requests), trace.sizes[trace.requests].tolist()


def loaded(path, **options):
    with warnings.catch_warnings(action="error"):
        return load_trace(path, **options)


COMMON = '{client} - - [{time}] "{request}" {status} {size}'
COMBINED = COMMON + ' "https://ref.example/ 200 1" "Agent: 1.0 (x; y)"'
LINES = {
    "combined": (COMBINED, WITHOUT_HOST),
    "virtual host": ("{host}:443 " + COMBINED, WITH_HOST),
    "virtual host behind syslog": (
        "Mar  5 10:00:0{second} web{second}.lan nginx: {host} " + COMMON,
        WITH_HOST,
    ),
    "syslog": ("<190>{iso} 10.0.0.{second} nginx[{second}]: " + COMBINED, WITHOUT_HOST),
    "docker's times": ("{iso} " + COMMON, WITHOUT_HOST),
    "kubernetes": ("{iso} stdout F " + COMMON, WITHOUT_HOST),
    "kubectl": ("[pod/web-{second}/nginx] " + COMMON, WITHOUT_HOST),
    "compose": ("web-{second}  | {iso} " + COMMON, WITHOUT_HOST),
    "grep": ("/var/log/access.log.{second}:{number}:" + COMMON, WITHOUT_HOST),
    "client, then proxy": (COMMON.replace(" - - ", " 10.0.0.1 - - "), WITHOUT_HOST),
    "proxy, then forwarded list": ("10.0.0.1 " + COMMON.replace(" - - ", ", 10.0.0.2 - "), WITHOUT_HOST),
    "forwarded at the end": (
        COMBINED.replace("{client}", "10.0.0.1") + ' "{client}, 10.0.0.2"',
        WITHOUT_HOST,
    ),
    "server's address at the end": (COMBINED + ' "10.0.0.1"', WITHOUT_HOST),
    "fields before the request": (COMMON.replace("] ", "] 0.125 0.250 "), WITHOUT_HOST),
    "host before the request": (COMMON.replace("] ", '] "{host}" '), WITH_HOST),
    "fields after the request": (COMMON.replace('" ', '" 0.125 '), WITHOUT_HOST),
    "duration before the status": (COMMON.replace('" ', '" 12{second} '), WITHOUT_HOST),
    "colours": (COMMON.replace("{request}", "\x1b[36m{request}\x1b[0m"), WITHOUT_HOST),
    "behind a CDN": (COMBINED.replace("{client}", "10.0.0.{second}") + ' "{client}"', WITHOUT_HOST),
    "logfmt": (
        '{iso} app[router]: time={iso} method={method} path="{uri}" vhost={host} fwd="{client}" ip=10.0.0.1 '
        "status={status} bytes={size}",
        WITH_HOST,
    ),
    "ltsv": (
        "time:{iso}\tip:{client}\tmethod:{method}\turi:{uri}\tstatus:{status}\tsize:{size}",
        WITHOUT_HOST,
    ),
    "squid behind syslog": (
        "Mar  5 10:00:00 p squid[9]: 170963280{second}.000 5 {client} TCP_MISS/{status} {size} {method} "
        "http://{host}{uri} - NONE/- a/b",
        WITH_HOST,
    ),
    "status first": ('{client} - - [{time}] {status} "{request}" {size}', WITHOUT_HOST),
    "no quotes": ('{client} - - [{time}] {request} "{status}" {size}', WITHOUT_HOST),
    "bars": ('{client} | {iso} | "{request}" | {status} | {size}', WITHOUT_HOST),
    "named": ('t={iso} ip={client} vhost={host} req="{request}" status={status} bytes={size}', WITH_HOST),
    "haproxy": (
        "Mar  5 10:00:00 lb haproxy[7]: {client}:40{second} [05/Mar/2024:10:00:0{second}.100] in~ web/s1 "
        '0/0/-1/200/+213 {status} +{size} - - ---- 1/1/0/0/0 0/0 "{request}"',
        WITHOUT_HOST,
    ),
    "load balancer": (
        "h2 {iso} app/x/1 {client}:40{second} 10.0.0.{second}:80 0.000 0.101 -1 {status} - 680 {size} "
        '"{method} https://{host}:443{uri} HTTP/2.0" "Agent" TLSv1.2 arn "{host}" "-" 100 {iso} "forward"',
        WITH_HOST,
    ),
    "s3": (
        'abc bucket [{time}] {client} - 5{second}F REST.GET.OBJECT x.png "{request}" {status} - 7 {size} 12 11 "-"',
        WITHOUT_HOST,
    ),
    "envoy": (
        '[{iso}] "{request}" {status} - 154 {size} 226 100 "{client}" "agent" "id-{second}" "{host}" "10.0.2.1:80"',
        WITH_HOST,
    ),
}
TABLES = {
    "nginx": {
        "time_local": "{time}",
        "remote_addr": "{client}",
        "http_host": "{host}",
        "request": "{request}",
    }
    | {"status": "{status}", "request_length": "99", "body_bytes_sent": "{size}", "request_time": "0.{size}"},
    "nginx in parts": {"msec": "170963280{second}.25", "remote_addr": "10.0.0.1", "server_name": "{host}"}
    | {
        "http_x_forwarded_for": "{client}, 10.0.0.2",
        "request_method": "{method}",
        "uri": "{path}",
        "args": "{query}",
    }
    | {
        "status": "{status}",
        "request_length": "99",
        "upstream_response_length": "{size}",
        "file": "/var/log/a.log",
    },
    "cloudfront": {"date": "2024-03-05", "time": "10:00:0{second}", "sc-bytes": "{size}", "c-ip": "{client}"}
    | {"cs-method": "{method}", "cs(Host)": "{host}", "cs-uri-stem": "{path}", "sc-status": "{status}"}
    | {"cs-uri-query": "{dashed}", "cs-bytes": "99"},
    "caddy": {"ts": "170963280{second}.5", "request.remote_ip": "{client}", "request.method": "{method}"}
    | {
        "request.host": "{host}",
        "request.uri": "{uri}",
        "user_id": "",
        "size": "{size}",
        "status": "{status}",
    },
    "cloudflare": {"ClientIP": "{client}", "ClientRequestHost": "{host}", "ClientRequestMethod": "{method}"}
    | {
        "ClientRequestPath": "{path}",
        "ClientRequestURI": "{uri}",
        "EdgeEndTimestamp": "2024-03-05T11:00:00.{size}Z",
    }
    | {"EdgeResponseBytes": "{size}", "EdgeResponseStatus": "{status}", "EdgeStartTimestamp": "{iso}"},
    "google": {"httpRequest.requestMethod": "{method}", "httpRequest.requestUrl": "https://{host}{uri}"}
    | {
        "httpRequest.requestSize": "99",
        "httpRequest.status": "{status}",
        "httpRequest.responseSize": "{size}",
    }
    | {"httpRequest.remoteIp": "{client}", "timestamp": "{iso}"},
    "traefik": {"ClientAddr": "{socket}", "DownstreamContentSize": "{size}", "DownstreamStatus": "{status}"}
    | {
        "RequestContentSize": "0",
        "RequestCount": "{number}",
        "RequestHost": "{host}",
        "RequestMethod": "{method}",
    }
    | {"RequestPath": "{uri}", "StartUTC": "{iso}"},
    "nested sizes": {
        "request.uri": "{uri}",
        "request.size": "99",
        "request.method": "{method}",
        "time": "{iso}",
    }
    | {"request.headers.host": "{host}", "response.status": "{status}", "response.size": "{size}"}
    | {"remote": "{client}", "user": "-"},
    "elastic": {"@timestamp": "{iso}", "source.ip": "{client}", "http.request.method": "{method}"}
    | {
        "url.domain": "{host}",
        "url.path": "{path}",
        "url.query": "{query}",
        "http.response.status_code": "{status}",
    }
    | {"http.response.body.bytes": "{size}"},
}


@pytest.mark.parametrize(("template", "expected"), LINES.values(), ids=LINES)
def test_the_fields_of_a_line_are_found_wherever_they_stand(template, expected, write):
    trace = loaded(write(lines_of(template)))
    assert (outcome(trace), in_order(trace.users)) == (expected, USERS)
    assert trace.reading.time == "'time'"


@pytest.mark.parametrize("form", [as_json, as_csv, as_parquet])
@pytest.mark.parametrize("layout", TABLES)
def test_a_layouts_table_reads_without_options(layout, form, write):
    trace = loaded(write(form(rows_of(TABLES[layout])[::-1])))
    assert (outcome(trace), in_order(trace.users)) == (WITH_HOST, USERS)


@pytest.mark.parametrize("inner", [lines_of("{host} " + COMBINED), as_json(rows_of(TABLES["nginx"]))])
def test_dockers_json_is_opened_and_other_output_is_counted(inner, write):
    lines = [
        "Starting up",
        '2024/03/05 10:00:00 [error] 7#7: *1 no file, request: "GET /z HTTP/1.1", host: "a"',
    ]
    wrapped = (
        {"log": f"{line}\n", "stream": "stdout", "time": "2024"} for line in lines + inner.splitlines()
    )
    with pytest.warns(UserWarning, match="2 lines are no entries"):
        assert outcome(load_trace(write(as_json(wrapped)))) == WITH_HOST


def test_json_behind_a_prefix_is_opened(write):
    lines = as_json(rows_of(TABLES["caddy"])).splitlines(keepends=True)
    assert outcome(loaded(write("".join(f"web-1  | {line}" for line in lines)))) == WITH_HOST


def test_a_servers_other_messages_are_skipped_and_damage_is_refused(write, refusal):
    log = "Mar  5 09:59:59 lb haproxy[7]: Proxy in started.\n" + lines_of(LINES["haproxy"][0])
    with pytest.warns(UserWarning, match="1 lines are no entries"):
        assert outcome(load_trace(write(log))) == WITHOUT_HOST
    assert "line 8" in refusal(log + log.splitlines()[1][:-20] + "\n")


def test_a_connection_without_a_request_is_skipped_whatever_its_agent(write):
    trace = loaded(
        write(lines_of(COMMON) + '10.0.0.1 - - [05/Mar/2024:10:00:09 +0000] "-" 400 0 "-" "PHP 5"\n')
    )
    assert (len(trace), trace.reading.skipped) == (6, {"without a request": 1})
    rows = [{"ts": "1709632800", "msg": "serving"}, *rows_of(TABLES["caddy"])]
    assert outcome(loaded(write(as_json(rows)))) == WITH_HOST


def test_the_scheme_the_port_and_the_hosts_case_do_not_part_a_file(keys_in):
    urls = ["http://a.example:80/x", "https://A.example:443/x", "https://a.example/X"]
    log = "".join(f'h - - [05/Mar/2024:10:00:00 +0000] "GET {url} HTTP/1.1" 200 5\n' for url in urls)
    assert keys_in(log) == [urls[0], urls[0], urls[2]]


@pytest.mark.parametrize(
    "content",
    [
        as_csv(
            rows_of(
                {
                    "host": "{host}",
                    "url": "{uri}",
                    "method": "{method}",
                    "status": "{status}",
                    "bytes": "{size}",
                }
            )
        ),
        lines_of(COMBINED + ' "{host}"'),
        lines_of(COMMON)
        .replace("192.0.2.1 - - [05/Mar/2024:10:00:02", "blog @")
        .replace("192.0", "a 192.0")
        .replace("2001:", "a 2001:")
        .replace("@", "192.0.2.1 - - [05/Mar/2024:10:00:02"),
    ],
)
def test_a_name_that_may_be_the_servers_is_warned_of_and_the_advice_is_right(content, write):
    with pytest.warns(UserWarning, match="'host' varies") as caught:
        assert outcome(load_trace(write(content))) == WITHOUT_HOST
    with_host, without = (advice.split()[0] for advice in str(caught[0].message).split(" key=")[1:])
    assert outcome(loaded(write(content), key=with_host)) == WITH_HOST
    assert outcome(loaded(write(content), key=without)) == WITHOUT_HOST


def test_paths_with_and_without_a_host_are_warned_of_and_the_advice_is_right(write):
    template = LINES["haproxy"][0].replace(' "{request}', ' {{{host}}} "{request}')
    log = write(lines_of(template).replace("GET /y?v=1", "GET https://a.example/y?v=1"))
    with pytest.warns(UserWarning, match="key=") as caught:
        load_trace(log)
    assert any("key=bare_path" in str(warning.message) for warning in caught)
    assert in_order(load_trace(log, key="bare_path").requests) == WITHOUT_HOST[0]
    assert outcome(loaded(log, key="host,path")) == WITH_HOST


def test_a_key_that_leaves_out_part_of_the_url_is_warned_of(write):
    with pytest.warns(UserWarning, match="leaves out") as caught:
        load_trace(write(as_json(rows_of(TABLES["nginx in parts"]))), key="uri")
    assert {str(warning.message).split("'")[1] for warning in caught} == {"server_name", "args"}


def test_a_tables_own_key_outranks_its_request(keys_in):
    assert (
        keys_in(as_csv(rows_of({"key": "k{second}", "request": "{request}", "status": "{status}"})))[0]
        == "k0"
    )


@pytest.mark.parametrize(
    "content",
    [
        lines_of(COMBINED + " cache={cache}"),
        as_json(rows_of(TABLES["nginx"] | {"upstream_cache_status": "{cache}"})),
        as_csv(rows_of(TABLES["cloudflare"] | {"CacheCacheStatus": "{cache}"})).lower(),
        lines_of(
            "170963280{second}.000 5 {client} TCP_{cache}/{status} {size} {method} http://{host}{uri} - NONE/- a/b"
        ).replace("STALE", "MEM_HIT"),
    ],
)
def test_inspect_gives_the_hit_ratio_of_the_cache_that_wrote_the_log(content, write, cli):
    path = write(content.replace(",get,", ",GET,"))
    assert json.loads(cli("inspect", path, "--json").out)["logged_hit_ratio"] == pytest.approx(2 / 6)
    assert "hit ratio 0.3333" in cli("inspect", path).out


def test_a_key_value_miss_does_not_give_the_size(write):
    rows = ["0,a,9,0,1,get,0", "0,a,9,100,1,set,0", "1,b,9,0,1,get,0", "2,c,9,5,1,get,0", "2,c,9,7,1,set,0"]
    rows += ["3,a,9,200,1,get,0", "3,d,9,1,1,set,0", "4,e,9,0,1,get,0", "5,e,9,40,1,get,0"]
    assert outcome(loaded(write("\n".join(rows))))[1] == [109, 9, 14, 109, 49, 49]
    meta = "key,op,size,op_count,key_size\n1,GET,0,2,9\n1,SET,100,1,9\n"
    assert outcome(loaded(write(meta)))[1] == [109, 109]


def monitor(*commands):
    quoted = (" ".join(f'"{word}"' for word in command.split()) for command in commands)
    return "".join(f"{1709632800 + time}.5 [0 h:1] {words}\n" for time, words in enumerate(quoted))


def test_redis_reads_hashes_and_warns_of_a_command_that_it_does_not_know(keys_in):
    with pytest.warns(UserWarning, match="'LRANGE' were dropped"):
        keys = keys_in(monitor("hget a f", "HMGET b f g", "HGETALL a", "GETEX c", "PING", "LRANGE d 0 1"))
    assert keys == ["a", "b", "a", "c"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (monitor(*["GET k", "DEL k"] * 100), "100 rows delete"),
        (
            monitor(
                "SETEX a 2 v", "SET b v PX 1000", "SET c EX", "EXPIRE a 500", "EXPIREAT a 1709632805", "GET a"
            ),
            "3 rows set a time to expire",
        ),
        (
            "0,a,9,5,1,set,3\n1,a,9,5,1,set,99\n2,a,9,0,1,delete,0\n5,a,9,0,1,get,0\n",
            "1 rows delete a file and 1 rows set",
        ),
        (lines_of(COMMON).replace("HEAD", "PURGE"), "1 rows delete"),
    ],
)
def test_deletes_and_expiry_are_warned_of_with_their_number(content, words, write):
    with pytest.warns(UserWarning, match=words):
        trace = load_trace(write(content))
    for network in ({}, {"topology": [[0]], "split": "arrivals"}):
        with pytest.warns(UserWarning, match="not simulated|never fills") as caught:
            compare(["lru"], trace, 1, seeds=1, **network)
        assert any(words in str(warning.message) for warning in caught)


def test_a_size_may_have_thousands_marks_or_an_exponent_and_any_other_is_warned_of(write):
    trace = loaded(write('key,size\na,"1,024"\nb,1e3\nc,1.5E+03\nd,1 234 567\n'))
    assert trace.sizes[trace.requests].tolist() == [1024, 1000, 1500, 1_234_567]
    with pytest.warns(UserWarning, match="sizes were left out. In line 3"):
        assert load_trace(write("key,size\na,5\nb,1.024\n")).sizes is None


def test_deep_json_is_called_that(refusal):
    assert "nested too deeply" in refusal('{"key": "a"}\n' + '{"a":' * 5000 + "1" + "}" * 5000 + "\n")


@pytest.mark.parametrize("blank", ["\n", " \r\n"])
@pytest.mark.parametrize(
    "start", ["", "a\nb\n", "key,size\na,1\n" * 80, '{"key": "a"}\n', lines_of(COMMON) * 30, monitor("GET a")]
)
def test_a_flood_of_blank_lines_is_refused(start, blank, refusal):
    assert "5,000,000 lines" in refusal(gzip.compress((start + blank * 6_000_000).encode(), 1))


def test_a_flood_of_comments_in_json_lines_is_refused(write):
    with pytest.raises(TraceError, match="5,000,000 lines"):
        load_trace(write('{"key": "a"}\n' * 200 + "#\n" * 6_000_000))


def test_every_shared_log_reads_as_expected(shared):
    for row in csv.DictReader((shared / "logs/expected.csv").read_text().splitlines()):
        with warnings.catch_warnings(record=True, action="always") as caught:
            trace = load_trace(shared / "logs" / row["file"])
        said = " ".join(str(warning.message) for warning in caught).replace(row["file"], "")
        found = [len(trace), trace.n_files, replay("lru", trace, row["capacity"]).hits]
        if row["or_warn"]:
            assert row["or_warn"] in said, row["file"]
        else:
            assert (found, said) == ([int(row[name]) for name in ("requests", "files", "lru_hits")], "")
            assert np.unique(trace.users).size
