"""A server's log, in any known format, gives the requests that it records."""
import csv
import datetime
import io
import json
import urllib.parse

import pytest
from simulator import as_csv, results, sim

START = datetime.datetime(2025, 3, 4, 5, 6, 7, tzinfo=datetime.timezone.utc)
# Seconds, method, name, status, and the bytes of the file.
EVENTS = [(0, "GET", "films/a b.mkv", 200, 5000), (2, "GET", "gone", 404, 9),
          (3, "PUT", "new/café.bin", 201, 70000), (5, "GET", "new/café.bin", 200, 70000),
          (8, "DELETE", "films/a b.mkv", 403, 0), (9, "GET", "films/a b.mkv", 200, 5000),
          (12, "DELETE", "new/café.bin", 204, 0)]
REQUESTS = [(0, "read", "films/a b.mkv", 5000), (3, "write", "new/café.bin", 70000),
            (5, "read", "new/café.bin", 70000), (9, "read", "films/a b.mkv", 5000),
            (12, "delete", "new/café.bin", 0)]


class Event:
    def __init__(self, at, method, name, status, size, query="v=1", host="example.org"):
        self.time = START + datetime.timedelta(seconds=at)
        self.method, self.name, self.status, self.size = method, name, status, size
        self.query, self.host = query, host
        self.path = "/" + urllib.parse.quote(name)
        self.url = f"{self.path}?{query}"
        self.sent, self.received = (0, size) if method == "PUT" else (size, 0)
        self.local = f"{self.time:%d/%b/%Y:%T %z}"


def combined(e):
    return f'192.0.2.1 - - [{e.local}] "{e.method} {e.url} HTTP/1.1" {e.status} {e.sent} "-" "x"'


def nginx_json(e):
    return json.dumps({"time_local": e.local, "request": f"{e.method} {e.url} HTTP/1.1",
                       "request_time": "0.004", "status": str(e.status), "uri": "/rewritten",
                       "body_bytes_sent": str(e.sent), "bytes_sent": str(e.sent + 200)})


def caddy(e, **headers):
    return json.dumps({"level": "info", "ts": e.time.timestamp(), "msg": "handled request",
                       "request": {"method": e.method, "host": e.host, "uri": e.url,
                                   "headers": {"Date": ["now"]}},
                       "bytes_read": e.received, "size": e.sent, "status": e.status,
                       "resp_headers": {name.replace("_", "-"): [value]
                                        for name, value in headers.items()}})


def traefik(e):
    return json.dumps({"DownstreamContentSize": e.sent, "DownstreamStatus": e.status,
                       "OriginStatus": 0, "RequestContentSize": e.received, "RequestHost": e.host,
                       "RequestMethod": e.method, "RequestPath": e.url,
                       "StartUTC": f"{e.time:%FT%T}.000000000Z", "time": "2030-01-01T00:00:00Z"})


def elastic(e):
    return json.dumps({"@timestamp": e.time.isoformat(), "url": {"original": e.url}, "http": {
        "request": {"method": e.method},
        "response": {"status_code": e.status, "body": {"bytes": e.sent}}}})


def docker(text, stream="stdout"):
    return json.dumps({"log": text, "stream": stream, "time": "2030-01-01T00:00:00Z"})


def docker_in_pieces(e):
    line = caddy(e, Padding="x" * 20000) + "\n"
    return "\n".join([docker(line[:16384]), docker("warning\n", "stderr"), docker(line[16384:])])


IIS_HEAD = ("#Software: Microsoft Internet Information Services 10.0\n#Version: 1.0\n"
            "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query cs(User-Agent) sc-status "
            "sc-substatus{}\n")


def iis(e, sizes=True):
    return (f"{e.time:%F %T} 192.0.2.9 {e.method} /{e.name.replace(' ', '+')} {e.query} A+(b) "
            f"{e.status} 0" + f" {e.sent} {e.received}" * sizes)


CLOUDFRONT = ("date time x-edge-location sc-bytes cs-method cs(Host) cs-uri-stem sc-status "
              "cs-uri-query sc-content-len").split()


def cloudfront(e):
    return [f"{e.time:%F}", f"{e.time:%T}", "AMS1", str(e.sent + 300), e.method, e.host,
            e.path.replace("%", "%25"), str(e.status), e.query, str(e.sent)]


def s3(e, operation=None, request=None, sent=None):
    request = request or f'"{e.method} {e.url} HTTP/1.1"'
    return (f"0a1b {e.host} [{e.local}] 192.0.2.3 - 3E5 {operation or f'REST.{e.method}.OBJECT'} "
            f"{e.path[1:].replace('%', '%25')} {request} {e.status} - {sent or e.sent or '-'} "
            f'{e.size or "-"} 7 - "-" "agent/1" -')


def squid(e):
    return (f"{e.time.timestamp():.3f} {12:6} 192.0.2.1 TCP_MISS/{e.status} {e.sent} {e.method} "
            f"{e.url} - HIER_DIRECT/192.0.2.9 text/plain")


def xferlog(e):
    direction = {"GET": "o", "PUT": "i", "DELETE": "d"}[e.method]
    done = f"{e.size} /{e.name} b _ {direction} r ann ftp 0 * c"
    failed = f"0 /{e.name} b _ {direction} r ann ftp 0 * i"
    return f"{e.time.ctime()} 1 192.0.2.1 {done if e.status < 300 else failed}"


FORMATS = {
    "combined": ("", combined),
    "nginx json": ("", nginx_json),
    "caddy": ('{"level":"info","ts":1,"msg":"using config","file":"/etc/Caddyfile"}\n', caddy),
    "traefik": ("", traefik),
    "elastic": ("", elastic),
    "docker": (docker("starting\n") + "\n", lambda e: docker(combined(e) + "\n")),
    "docker in pieces": ("", docker_in_pieces),
    "compose": ("", lambda e: "web-1  | " + traefik(e)),
    "iis": (IIS_HEAD.format(" sc-bytes cs-bytes"), iis),
    "cloudfront": (f"#Version: 1.0\n#Fields: {' '.join(CLOUDFRONT)}\n",
                   lambda e: "\t".join(cloudfront(e))),
    "cloudfront json": ("", lambda e: json.dumps(dict(zip(CLOUDFRONT, cloudfront(e))))),
    "s3": ("", s3),
    "squid": ("", squid),
    "xferlog": ("", xferlog),
    "xferlog with spaces": ("", lambda e: xferlog(e) + "  "),
    "export": ("timestamp,method,url,status,bytes\n",
               lambda e: f"{e.time:%FT%TZ},{e.method},{e.url},{e.status:.1f},{e.sent or '-'}"),
    "german export": ("timestamp;method;url;status;bytes\n",
                      lambda e: f"{e.time:%FT%TZ};{e.method};{e.url};{e.status},00;{e.sent}"),
    "scientific export": ("timestamp,method,url,status,bytes\n",
                          lambda e: f"{e.time:%FT%TZ},{e.method},{e.url},{e.status:.2E},{e.sent}"),
    "cloudfront with spaces": (f"#Fields: {' '.join(CLOUDFRONT)} \n",
                               lambda e: "\t".join(cloudfront(e)) + "  "),
    "w3c export": ("date\ttime\tcs-method\tcs-uri-stem\tsc-status\tsc-bytes\n",
                   lambda e: f"{e.time:%F%t%T}\t{e.method}\t{e.path}\t{e.status}\t{e.sent}"),
    "changing": ("", lambda e: (combined if e.time.second < 12 else caddy)(e)),
}


def encoded(lines):
    return "".join(line + "\n" for line in lines).encode(errors="surrogateescape")


def read(lines, *arguments):
    """The requests, with times from the first, and what was said of them."""
    output, messages = sim("--trace", "-", "--write-trace", "/dev/stdout", *arguments,
                           stdin=encoded(lines))
    rows = list(csv.reader(io.StringIO(output.decode(errors="surrogateescape"))))[1:]
    return [(float(at) - float(rows[0][0]), op, path, int(size or 0))
            for at, op, path, size in rows], messages


def stored(lines, *arguments):
    """The bytes that the files have at the end, and what was said of them."""
    output, messages = sim("--trace", "-", "--policy", "none", "--json", *arguments,
                           stdin=encoded(lines))
    return sum(tier["used"] for tier in json.loads(output)["results"][0]["tiers"]), messages


def listing(tmp_path, sizes):
    (tmp_path / "files.csv").write_bytes(as_csv(sizes.items(), ("path", "size")))
    return f"--set=simulation.contents={tmp_path / 'files.csv'}"


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_requests(name):
    head, write = FORMATS[name]
    requests, messages = read([*head.splitlines(), *(write(Event(*event)) for event in EVENTS)])
    assert requests == REQUESTS
    assert "2 with an error or a redirect" in messages and "malformed" not in messages


@pytest.mark.parametrize("name", [name for name in FORMATS if "export" not in name])
def test_bad_lines_are_skipped_and_counted(name):
    head, write = FORMATS[name]
    lines = [write(Event(*event)) for event in EVENTS]
    lines[3:3] = [lines[0][:30], lines[0][:4] + "\0" + lines[0][4:100]]
    requests, messages = read([*head.splitlines(), *lines])
    assert requests == REQUESTS and "2 malformed" in messages


def test_hosts_are_in_the_names_only_if_there_are_several():
    hosts = ["a.example", "A.example:443", "b.example"]
    lines = [caddy(Event(at, "GET", "f", 200, 1, host=host)) for at, host in enumerate(hosts)]
    assert [row[2] for row in read(lines[:2])[0]] == ["f", "f"]
    assert [row[2] for row in read(lines)[0]] == ["a.example/f", "a.example/f", "b.example/f"]


@pytest.mark.parametrize("written", ["caf\\xE9", "caf\udce9"])
def test_bytes_that_nginx_leaves_in_json(written):
    line = nginx_json(Event(0, "GET", "NAME", 200, 1)).replace("NAME", written)
    assert read([line])[0] == [(0, "read", "caf\udce9", 1)]


def test_other_keys_can_be_named():
    line = json.dumps({"wann": 5, "was": {"datei": "a?b"}, "menge": 3})
    assert "trace_path=KEY" in sim("--trace", "-", stdin=line.encode(), status=2)[1]
    names = ["path=was.datei", "size=menge", "time=wann"]
    assert read([line], *(f"--set=simulation.trace_{name}" for name in names))[0] == [
        (0, "read", "a?b", 3)]


def test_a_list_of_accesses_in_json_keeps_its_names_and_sizes():
    rows = [(0, "write", "/a%20b?c", 7), (1, "read", "d", 9)]
    assert read([json.dumps(dict(zip(["time", "op", "path", "size"], row)))
                 for row in rows])[0] == rows


RANGES = [Event(at, "GET", "film", 206, 100) for at in range(3)]


def test_ranges_alone_give_a_lower_bound():
    size, messages = stored(map(combined, RANGES))
    assert size == 100 and "1 file was only ever read in part, so sizes are a lower" in messages
    assert "simulation.contents" in messages


@pytest.mark.parametrize("write", [
    lambda e: combined(e) + ' "bytes=0-99" "bytes 0-99/9000"',
    lambda e: caddy(e, Content_Range="bytes 0-99/9000", Content_Length="100"),
    lambda e: caddy(Event(0, "GET", "film", 200, 100), Content_Length="9000"),
    lambda e: s3(Event(0, "GET", "film", 206, 9000), sent=100)])
def test_a_log_may_tell_the_whole_size(write):
    lines = [write(event) for event in reversed(RANGES)]
    size, messages = stored(lines)
    assert size == 9000 and "lower bound" not in messages
    assert [row[3] for row in read(lines)[0]] == [100] * 3


@pytest.mark.parametrize("listed", ["film", "/film", "./film"])
def test_a_listing_tells_the_whole_size(tmp_path, listed):
    for events in RANGES, [Event(-1, "PUT", "film", 201, 9000), *RANGES]:
        size, messages = stored(map(combined, events), listing(tmp_path, {listed: 9000}))
        assert size == 9000 and "simulation.contents" not in messages


def test_a_log_without_sizes_needs_a_listing(tmp_path):
    lines = [*IIS_HEAD.format("").splitlines(), iis(Event(*EVENTS[0]), sizes=False)]
    assert "sc-bytes" in sim("--trace", "-", stdin=encoded(lines), status=2)[1]
    assert stored(lines, listing(tmp_path, {"films/a b.mkv": 77}))[0] == 77


def test_subresources_and_parts_are_no_accesses():
    queries = [("GET", "location=here", 8000), ("PUT", "tagging", 0), ("GET", "acl=", 500),
               ("GET", "versionId=1&attributes", 9), ("GET", "list-type=2&prefix=a", 9),
               ("POST", "uploads", 9), ("PUT", "partNumber=1&uploadId=u", 9),
               ("DELETE", "uploadId=u", 0)]
    lines = [combined(Event(0, method, "b/big", 200, size, query))
             for method, query, size in queries]
    lines.append(combined(Event(1, "POST", "b/joined", 200, 300, "uploadId=v")))
    requests, messages = read(lines)
    assert requests == [(0, "read", "b/big", 8000), (1, "write", "b/joined", 0)]
    assert "7 for a sub-resource" in messages and "1 write is of unknown size" in messages


def test_what_else_happens_in_a_bucket():
    steps = [("REST.GET.ACL", None), ("REST.PUT.PART", None), ("REST.HEAD.OBJECT", None),
             ("REST.POST.UPLOAD", None), ("REST.COPY.OBJECT_GET", "-"),
             ("BATCH.DELETE.OBJECT", '"-"')]
    requests, messages = read([s3(Event(0, "PUT", "k", 200, 40), *step) for step in steps])
    assert requests == [(0, "write", "k", 40), (0, "read", "k", 40), (0, "delete", "k", 0)]
    assert "2 for a sub-resource" in messages


def test_a_status_that_is_not_http_leaves_names_alone():
    rows = [(0, "read", "/a%20b?c", 5, "ok"), (1, "delete", "/a%20b?c", 0, "Denied")]
    text = as_csv(rows, ("time", "op", "path", "size", "status")).decode()
    assert read(text.splitlines())[0] == [rows[0][:4]]


@pytest.mark.parametrize("form", ["%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M"])
def test_a_later_row_settles_the_dates(form):
    days = [START + datetime.timedelta(days=day) for day in range(12)]
    rows = [(f"{day:{form}}", "read", f"f{day.day}", 1) for day in days]
    for lines in (as_csv(rows).decode().splitlines(),
                  [json.dumps(dict(zip(["time", "op", "path", "size"], row))) for row in rows]):
        assert [row[0] for row in read(lines)[0]] == [86400 * day for day in range(12)]


def test_a_row_with_a_nul_is_skipped():
    clean = b"time,op,path,size\n0,read,a,1\n1,read,b,2\n"
    output, messages = sim("--trace", "-", "--json", "--policy", "lru",
                           stdin=clean.replace(b"1\n", b"1\n1,re\0\0ad,c\0,2\r\n") + b"3,r\0")
    assert json.loads(output)["results"] == results("--trace", "-", "--policy", "lru", stdin=clean)
    assert "2 malformed (the first is line 3)" in messages


def test_a_table_whose_rows_are_all_skipped_says_why():
    table = b"time,method,url,status,bytes\n1,GET,/a,404,5\n2,PUT,/a,403,5\n"
    messages = sim("--trace", "-", stdin=table, status=2)[1]
    assert "2 with an error or a redirect" in messages and "no requests" in messages


def test_an_unknown_format_is_told_the_known_ones():
    messages = sim("--trace", "-", stdin=b"<access file='a'/>\n", status=2)[1]
    for name in "nginx", "Caddy", "Traefik", "Docker", "IIS", "CloudFront", "S3", "Squid", "xfer":
        assert name in messages


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_refused_with_the_remedy(indent):
    array = json.dumps([json.loads(caddy(Event(*event))) for event in EVENTS], indent=indent)
    assert "jq -c" in sim("--trace", "-", stdin=array.encode(), status=2)[1]
