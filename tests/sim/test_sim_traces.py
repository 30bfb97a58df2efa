"""A trace gives the same result however it was saved, or an error with line and cause."""
import datetime
import gzip
import json
import os
import random
import subprocess

import pytest
from simulator import TIERD, as_csv, read_csv, results, sim, skewed_rows

ROWS = skewed_rows(400, 40, gap=1.125, ops=["read"] * 8 + ["write", "delete"])
READS = skewed_rows(400, 40)
CLEAN = as_csv(ROWS, lineterminator="\n")
START = datetime.datetime(2025, 3, 30, tzinfo=datetime.timezone(datetime.timedelta(hours=2)))
ARGUMENTS = ("--trace", "-", "--policy", "rl,rule1")


def date(seconds):
    return START + datetime.timedelta(seconds=seconds)


def with_times(write, **options):
    return as_csv([(write(at), *rest) for at, *rest in ROWS], **options)


def log_line(at, request, status, size, prefix="", suffix=""):
    return (f'{prefix}192.0.2.1 - - [{date(at):%d/%b/%Y:%H:%M:%S %z}] "{request} HTTP/1.1" '
            f"{status} {size}{suffix}\n")


FORMS = {
    "gzip": gzip.compress(CLEAN),
    "bom": b"\xef\xbb\xbf" + CLEAN,
    "utf-16": as_csv(ROWS, delimiter="\t").decode().encode("utf-16"),
    "upper case": CLEAN.upper(),
    "quoted": as_csv(ROWS, quoting=1),
    "spaces": CLEAN.replace(b",", b" , "),
    "decimal commas": CLEAN.replace(b",", b";").replace(b".", b","),
    "thousands": as_csv([(*row[:3], f"{row[3]:,}") for row in ROWS]),
    "titles and blanks": b"sep=,\nMy files, by size\n\n" + CLEAN.replace(b"\n", b"\n,,,\n# so\n"),
    "no header": CLEAN.split(b"\n", 1)[1],
    "joined": as_csv(ROWS[:99]) + as_csv(ROWS[99:]),
    "iso dates": with_times(lambda at: date(at).isoformat()),
    "german dates": with_times(lambda at: f"{date(at):%d.%m.%Y %H:%M:%S,%f}", delimiter=";"),
    "epoch": with_times(lambda at: at + 1.7e9),
    "epoch milliseconds": with_times(lambda at: int((at + 1.7e9) * 1000)),
    "date apart": as_csv([(f"{date(at):%F}", f"{date(at):%T.%f}", *rest) for at, *rest in ROWS],
                         ("Date", "Time", "op", "path", "size")),
    "other names": as_csv([(size / 1000, "x", path, op, at * 1000) for at, op, path, size in ROWS],
                          ("File size (kB)", "tier", "URL", "Event", "timestamp_ms")),
    "daemon's columns": as_csv([(*row, "ssd", 0.5) for row in ROWS],
                               ("time", "op", "path", "size", "tier", "seconds")),
    "unsorted": as_csv(sorted(ROWS, key=lambda row: row[0] + random.Random(row[0]).uniform(0, 9))),
    "cut off": CLEAN + b"999,read,d1/f",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_like_the_clean_file(form):
    assert results(*ARGUMENTS, stdin=FORMS[form]) == results(*ARGUMENTS, stdin=CLEAN)


def test_columns_can_be_named():
    names = {"time": "Zeit", "op": "Art", "path": "Datei", "size": "Größe"}
    settings = [f"--set=simulation.trace_{role}={name}" for role, name in names.items()]
    assert (results(*ARGUMENTS, *settings, stdin=as_csv(ROWS, names.values()))
            == results(*ARGUMENTS, stdin=CLEAN))


@pytest.mark.parametrize("prefix, suffix", [("", ""), ("", ' "-" "a [b] \\"c\\" 200 1"'),
                                            ("example.org:443 ", ' "-" "curl" 0.003')])
def test_access_logs(prefix, suffix):
    lines = [log_line(at, f"GET /{path.replace('f', '%66') if at % 2 else path}?v={at}", 200, size,
                      prefix, suffix) for at, _, path, size in READS]
    lines[5:5] = [log_line(4, "GET /gone", 404, 9), log_line(4, "GET /d0/f0", 304, "-"), "junk\n",
                  log_line(4, "HEAD /d0/f0", 200, 0), log_line(4, "\\x16\\x03", 400, 0), "\n"]
    output, messages = sim(*ARGUMENTS, "--json", stdin="".join(lines).encode())
    plain = [(at, op, prefix[:11] + "/" * bool(prefix) + path, n) for at, op, path, n in READS]
    assert json.loads(output)["results"] == results(*ARGUMENTS, stdin=as_csv(plain))
    assert "skipped 5 of 405 lines: 1 malformed (the first is line 8); 1 with a method" in messages


def test_a_log_gives_sizes_by_the_largest_read():
    lines = [log_line(0, "GET /a", 206, 10), log_line(1, "GET /a", 200, 8000000),
             log_line(2, "PUT /b", 201, 0), log_line(3, "GET /b", 200, 500),
             log_line(4, "GET /c", 200, 7), log_line(5, "DELETE /c", 204, "-")]
    [result] = results("--trace", "-", "--policy", "none", "--set", "tier.ssd.capacity=0",
                       "--set", "tier.hdd.capacity=0", stdin="".join(lines).encode())
    assert result["tiers"][2]["used"] == 8000500
    assert result["response_seconds"] == pytest.approx(5 * 0.05 + 8001017 / 8e7)


def test_several_files(tmp_path):
    def run(*parts):
        paths = [tmp_path / str(i) for i in range(len(parts))]
        for path, part in zip(paths, parts):
            path.write_bytes(as_csv(part))
        return results("--policy", "lru", "--trace", *paths)

    dated = [(at + 1.7e9, *rest) for at, *rest in READS]
    restarted = [(at - 200, *rest) for at, *rest in READS[200:]]
    assert run(dated[200:], [], dated[:200]) == run(READS)
    assert run(READS[:200], restarted)[0]["total_cost"] == run(READS)[0]["total_cost"]


def test_any_name_comes_back_in_the_move_log(tmp_path):
    names = ["a,b", 'say "hi"', "x\ny", "x\ry", "x\r\n\ny", "caf\udce9", "#1", "; "]
    rows = [(i, "read", name, 1) for i, name in enumerate(names)]
    sim("--trace", "-", "--policy", "lru", "--set", "tier.ssd.capacity=1MB",
        "--moves", tmp_path / "moves", stdin=as_csv(rows, quoting=1))
    assert [move["path"] for move in read_csv(tmp_path / "moves")] == names


HEAD = "time,op,path,size\n0,read,a,1\n"


@pytest.mark.parametrize("text, message", [
    ("", "no requests"),
    ("just\nwords\n", "line 1: neither an access log nor CSV"),
    ("time,op,path\n0,read,a\n", "line 1: no size column"),
    ("time,file,url,size\n", 'both "file" and "url" could be the path'),
    ("zeit,path,size\n", "no time column"),
    (HEAD + "1,copy,a,1\n", 'line 3: the op "copy"'),
    (HEAD + "1,read,a,-5\n", "line 3: the size -5"),
    (HEAD + "1,read,a,1.234\n", "could mark thousands or decimals"),
    (HEAD + "1,5,read,a,1\n", "line 3: the row has 5 fields"),
    (HEAD + "1,read,,1\n", "line 3: the row has no path"),
    (HEAD + "#N/A,read,a,1\n", 'line 3: "#N/A" is not a time'),
    (HEAD + "03/04/2025 10:00,read,a,1\n", "trace_dates=dmy"),
    (HEAD + '1,read,"a,1\n2,read,b,1\n', "line 3: a quote is opened"),
    (HEAD + "1,\033[2J,a,1\n", "\\x1b[2J"),
])
def test_errors_give_line_and_cause(text, message):
    assert message in sim(*ARGUMENTS, stdin=text.encode(), status=2)[1]


@pytest.mark.parametrize("text, message", [
    ("path,size\na,1\n", "every row is a read"),
    ("path,size\na,1\n", "rows are 1 s apart"),
    ("time,path,size\n1700000000000,a,1\n", "taken as milliseconds"),
    ("time,path,size\n45720.41667,a,1\n", "a spreadsheet's dates"),
    (HEAD + "-2,read,b,1\n", "1 row was out of order, by up to 2.00 s"),
])
def test_assumptions_are_said_aloud(text, message):
    assert message in sim(*ARGUMENTS, stdin=text.encode())[1]


def test_damaged_traces_never_crash():
    chance = random.Random(1)
    log = "".join(log_line(at, f"GET /{path}", 200, size) for at, _, path, size in READS[:9])
    samples = [form[:600] for form in FORMS.values()] + [log.encode()] * 6
    for _ in range(int(os.environ.get("TIERD_FUZZ_RUNS", 100))):
        data = bytearray(chance.choice(samples))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data))
            data[at:at + chance.choice([0, 1, 9])] = chance.choice(
                [b"", b"9" * 19, b"e99", b'] "', *(bytes([byte]) for byte in b'",.;:-%[ \n\0\xc2')])
        done = subprocess.run([TIERD, "sim", *ARGUMENTS], input=data, capture_output=True)
        assert done.returncode in (0, 2), (bytes(data), done.stderr)
