"""The filesystem benchmark runs, at sizes whose times mean nothing, and cleans up."""

import json
import os
import sys

from harness import BUILD, SOURCE, needs_root, require_fuse, run, scaled


def bench(lab, *arguments, **options):
    scratch = lab.directory()
    done = run(sys.executable, SOURCE / "tests/bench/fs/bench.py", "--build", BUILD, "--dir",
               scratch, "--json", lab.path / "results.json", "--keep-cache", *arguments, **options)
    assert not os.listdir(scratch)
    return done


@needs_root
def test_a_quick_run_reports_every_row(lab):
    require_fuse()
    lines = scaled("idle,inodes,library,stalls", "all")
    tables = bench(lab, "--quick=2000", "-r1", "-wall", "-frbstfs,host", "-s", lines).stdout
    results = json.loads((lab.path / "results.json").read_text())
    assert [set(row) for row in results["workloads"].values()] == [{"rbstfs", "host"}] * 12
    assert [set(row) for row in results["together"].values()] == [{"rbstfs", "host"}] * 6
    assert all(len(samples) == 1 for samples in results["workloads"]["write"].values())
    assert tables.count("`stat` beside") == 8
    assert {"idle", "inodes"} <= results["scale"].keys() and not results["failures"]
    assert "every size divided by 2000" in tables
    assert bench(lab, "--report", lab.path / "results.json").stdout == tables


def test_verdicts_follow_the_medians(lab):
    saved = lab.name("saved")
    saved.write_text(json.dumps({"runs": [], "failures": [], "scale": {}, "workloads": {
        "read": {"rbstfs": [1, 2, 9], "gocryptfs": [3]},
        "write": {"rbstfs": [2], "gocryptfs": [1, 2, 9]},
    }}))
    write, read = bench(lab, "--report", saved).stdout.splitlines()[2:]
    assert write.endswith("| 1.00 | 1.2 | **below the floor** |")
    assert read.endswith("| 1.50 | 1.0 | holds |")
