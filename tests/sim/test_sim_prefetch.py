"""rl's prefetching by name, in the timed model and always from an untrained start."""
import random

import pytest
from simulator import as_config, as_csv, read_csv, results

SIZE = 100_000
SSD = {"latency": "0.1ms", "bandwidth": "2GB/s"}
BUCKET = {"latency": "50ms", "bandwidth": "80MB/s"}


def folder(name, count, size=SIZE, ending=".dat"):
    return {f"{name}/part{number}{ending}": size for number in range(count)}


@pytest.fixture
def run(tmp_path):
    """One program reads (path, bytes) in turn, and works for `work` seconds after each."""
    def run(files, reads, *settings, work=0.01, room="20MB", slow=BUCKET, policy="rl"):
        listing, config = tmp_path / "files.csv", tmp_path / "conf"
        listing.write_bytes(as_csv(files.items(), ("path", "size")))
        config.write_text(as_config({
            "simulation": {"closed_loop": "yes", **({"contents": listing} if files else {})},
            "tier ssd": {"capacity": room, **SSD}, "tier slow": slow}))
        [result] = results(
            "-c", config, "--trace", "-", "--policy", policy, "--responses", tmp_path / "responses",
            *(f"--set={each}" for each in settings),
            stdin=as_csv((turn * work, "read", *read) for turn, read in enumerate(reads)))
        result["fast"] = [row["tier"] == "ssd" for row in read_csv(tmp_path / "responses")]
        return result
    return run


@pytest.mark.parametrize("count", [100, 1000])
def test_a_cold_folder_read_in_order_waits_a_fifth_as_long(run, count):
    files = folder("data", count)
    plain = run(files, files.items(), "anticipate=no")
    ahead = run(files, files.items())
    assert plain["prefetches"] == 0
    assert ahead["response_seconds"] < plain["response_seconds"] / 5
    assert ahead["prefetched_bytes"] <= count * SIZE


def test_a_trace_does_not_give_its_own_files_away(run):
    assert run({}, folder("data", 200).items())["prefetches"] == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("folders, count, reads", [(1, 5000, 1000), (1, 300, 100), (200, 10, 1000),
                                                   (1, 400, 4000)])
def test_random_reads_fetch_little(run, folders, count, reads, seed):
    files = {path: SIZE for each in range(folders) for path in folder(f"d{each}", count)}
    result = run(files, random.Random(seed).choices(list(files.items()), k=reads))
    assert result["prefetched_bytes"] <= 0.3 * reads * SIZE


@pytest.mark.parametrize("looks", [1, 2])
@pytest.mark.parametrize("size", [SIZE, 50 * SIZE])
def test_a_scan_of_headers_fetches_little(run, size, looks):
    files = folder("photos", 500, size=size)
    result = run(files, [(path, 4000) for path in files for _ in range(looks)], room="200MB")
    assert result["moved_bytes"] <= 0.3 * 500 * 4000


def test_a_run_is_noticed_after_a_long_spell_of_random_reads(run):
    files = folder("data", 20_000)
    at_random = random.Random(1).choices(list(files.items())[1000:], k=2000)
    result = run(files, at_random + list(files.items())[:500])
    assert sum(result["fast"][-500:]) > 450


def test_wrong_guesses_make_it_stop(run):
    """Runs through whole folders give way to readers who leave each after three files."""
    folders = [folder(f"d{each}", 40) for each in range(310)]
    files = {path: SIZE for each in folders for path in each}
    whole = [read for each in folders[:10] for read in each.items()]

    def wasted(visits):
        glances = [read for each in folders[10:10 + visits] for read in list(each.items())[:3]]
        result = run(files, whole + glances)
        return result["prefetches"] - sum(result["fast"])

    assert wasted(300) - wasted(100) < 0.3 * 3 * 200


def test_an_index_comes_with_its_file(run):
    names = [f"run{each}/sample.bam" for each in range(300)]
    files = {name + ending: SIZE for name in names for ending in ("", ".bai", "_notes.txt")}
    random.Random(1).shuffle(names)
    result = run(files, [(name + ending, SIZE) for name in names for ending in ("", ".bai")],
                 work=0.1)
    assert sum(result["fast"][1::2]) > 280
    assert result["prefetches"] < 330


def test_a_folder_read_in_any_order_is_fetched(run):
    """As tar and grep -r read it."""
    folders = [list(folder(f"d{each}", 40).items()) for each in range(40)]
    files = dict(read for each in folders for read in each)
    chance = random.Random(1)
    reads = [read for each in folders for read in chance.sample(each, len(each))]
    plain = run(files, reads, "anticipate=no")
    assert run(files, reads)["response_seconds"] < plain["response_seconds"] / 3


@pytest.mark.parametrize("working", [150, 400])
def test_a_backup_leaves_the_working_set_in_place(run, working):
    """The SSD holds 200 files, and the backup reads 5,000 while nothing else runs."""
    hot = folder("work", working)
    files = hot | {path: SIZE for each in range(10) for path in folder(f"old{each}", 500)}
    chance = random.Random(1)
    day = [chance.choices(list(hot.items()), [1 / (rank + 5) for rank in range(working)], k=count)
           for count in (6000, 300)]
    undisturbed = run(files, day[0] + day[1])["fast"][-300:]
    after = run(files, day[0] + list(files.items()) + day[1])["fast"][-300:]
    assert sum(after) >= 0.9 * sum(undisturbed)


@pytest.mark.parametrize("ranges", [1, 20])
def test_the_next_episode_is_on_the_ssd_before_it_is_played(run, ranges):
    episodes = folder("show/season 1", 12, size=10**9, ending=".mkv")
    reads = [(path, size // ranges) for path, size in episodes.items() for _ in range(ranges)]
    result = run(episodes | folder("show/season 1", 12, ending=".nfo"), reads, room="5GB",
                 work=2700 / ranges, slow={"latency": "8ms", "bandwidth": "150MB/s"})
    assert all(result["fast"][2 * ranges:])
