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
    assert [set(row) for row in results["workloads"].values()] == [{"rbstfs", "host"}] * 13
    assert [set(row) for row in results["together"].values()] == [{"rbstfs", "host"}] * 10
    assert all(len(samples) == 1 for samples in results["workloads"]["write"].values())
    assert tables.count("`stat` beside") == 8
    assert {"idle", "inodes"} <= results["scale"].keys() and not results["failures"]
    assert "every size divided by 2000" in tables
    assert bench(lab, "--report", lab.path / "results.json").stdout == tables


def test_a_ratio_is_the_median_of_paired_rounds(lab):
    saved = lab.name("saved")
    saved.write_text(json.dumps({"runs": [], "failures": [], "scale": {}, "workloads": {
        "read": {"rbstfs": [1, 2, 9], "gocryptfs": [4, 1, 27]},
    }}))
    row, = bench(lab, "--report", saved).stdout.splitlines()[2:]
    assert row.endswith("| 2.00 | 4.00 | 3.00 (0.50 to 4.00) |")
