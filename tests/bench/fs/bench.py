"""Runs rbstfs beside other encrypted filesystems, and measures how it scales.

After an uncounted round, filesystems take turns at each workload. A ratio is the median of those
of the rounds. Every step starts from a new mount and an empty page cache, and every writing step
ends with `sync MOUNTPOINT` and `sync`.
Exits 0 if everything could be measured, whatever the figures, and 2 if not.
"""

import argparse
import contextlib
import dataclasses
import json
import os
import platform
import re
import shlex
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import report
import scale
import workloads
from filesystems import PEERS, Failure, run
from rig import GIB, IMAGE_BYTES, IMAGE_BYTES_LEAST, MIB, Rig

EXAMPLES = """examples:
  tests/bench/fs/run.sh
  tests/bench/fs/run.sh -w names,write -f rbstfs,gocryptfs -r 1
  tests/bench/fs/run.sh -w sqlite -f rbstfs -r 1 --no-warm-up --keep --against old/rbstfs
  tests/bench/fs/run.sh -s stalls
  tests/bench/fs/run.sh -s fill,verify --json fill.json
  tests/bench/fs/run.sh --report build/bench-fs.json fill.json --chart speed.svg
"""


def choice_list(choices, groups=()):
    """An argument type: names, or names of groups of them, joined by commas."""
    known = {"all": list(choices), **dict(groups), **{name: [name] for name in choices}}

    def parse(text):
        for word in text.split(","):
            if word not in known:
                raise argparse.ArgumentTypeError(f"'{word}' is not one of {', '.join(known)}")
        return list(dict.fromkeys(name for word in text.split(",") for name in known[word]))
    return parse


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def workload_groups():
    groups = {name: [step.name for step in steps if step.table == "workloads"]
              for name, steps in workloads.SERIES.items()}
    groups["together"] = [name for name, workload in workloads.WORKLOADS.items()
                          if workload.table == "together"]
    return {name: members for name, members in groups.items() if members}


def parse_arguments():
    parser = argparse.ArgumentParser(prog="tests/bench/fs/run.sh", description=__doc__,
                                     epilog=EXAMPLES,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    groups = workload_groups()
    add = parser.add_argument
    add("-w", "--workloads", type=choice_list(workloads.WORKLOADS, groups), metavar="LIST",
        help="all, or of: " + "; ".join(f"{name} ({', '.join(groups[name])})" for name in groups))
    add("-s", "--scale", type=choice_list(scale.LINES, {"stalls": scale.STALLS}), metavar="LIST",
        help=f"all, stalls, or of: {', '.join(scale.LINES)}. With neither -w nor -s, all run")
    add("-f", "--filesystems", type=choice_list(["rbstfs", *PEERS]), metavar="LIST",
        default="rbstfs,gocryptfs,securefs", help="default: %(default)s; also host and cryfs")
    add("-r", "--rounds", type=positive, default=5, metavar="N", help="default: %(default)s")
    add("--no-warm-up", dest="warm_up", action="store_false",
        help="leave out the uncounted round, which on a new virtual machine is unfair to the peers")
    add("--scale-rounds", type=positive, metavar="N", help="default: as --rounds")
    add("--quick", type=positive, nargs="?", const=20, default=1, metavar="N",
        help="divide every size by N (default: 20), to try the benchmark out")
    add("--keep-cache", action="store_true", help="never empty the page cache; needs no root")
    add("--dir", type=Path, default=Path("/var/tmp"), help="where to work (default: %(default)s)")
    add("--build", type=Path, default=Path(__file__).resolve().parents[3] / "build", metavar="DIR")
    add("--program", type=Path, metavar="FILE", help="the rbstfs to run (default: BUILD/rbstfs)")
    add("--against", type=Path, metavar="FILE", help="a second rbstfs, to run as `other`")
    add("-o", "--options", metavar="LIST", help="mount options for rbstfs")
    add("--keep", action="store_true",
        help="leave the images of the workloads and stalls in DIR/rbstfs-bench, for the next run")
    add("--set-up", action="store_true", help="make what --keep keeps, and measure nothing")
    add("--json", type=Path, metavar="FILE", help="for the results (default: BUILD/bench-fs.json)")
    add("--chart", type=Path, metavar="FILE", help="draw a chart, as .svg or .png")
    add("--report", type=Path, nargs="+", metavar="JSON",
        help="measure nothing; report these results, with later rows replacing earlier ones")
    return with_defaults(parser.parse_args())


def with_defaults(settings):
    if not settings.workloads and not settings.scale:
        settings.workloads, settings.scale = list(workloads.WORKLOADS), list(scale.LINES)
    settings.scale_rounds = settings.scale_rounds or settings.rounds
    settings.build = settings.build.resolve()
    settings.program = (settings.program or settings.build / "rbstfs").resolve()
    if settings.against:
        settings.against = settings.against.resolve()
        settings.filesystems.append("other")
    if settings.set_up:
        settings.keep = True
        settings.scale = [name for name in settings.scale or [] if name in scale.STALLS]
    settings.json = settings.json or settings.build / "bench-fs.json"
    return settings


def check_machine(rig):
    """Refuses, before any work, what would fail part of the way through."""
    settings = rig.settings
    names = settings.filesystems if settings.workloads else []
    tools = [name for name in names if name in PEERS and name != "host"]
    tools += [tool for name in settings.scale or [] for tool in scale.LINES[name].tools]
    if "sqlite" in (settings.workloads or []):
        tools.append("sqlite3")
    if settings.against:
        tools.append(settings.against)
    for tool in [rig.program, rig.driver, "fusermount3", "openssl", *tools]:
        if not shutil.which(tool):
            raise Failure(f"{tool} is missing; tests/bench/fs/run.sh builds or installs it")
    if not settings.keep_cache and not os.access("/proc/sys/vm/drop_caches", os.W_OK):
        raise Failure("emptying the page cache needs root; use sudo, or give --keep-cache")
    needs = [scale.LINES[name].disk for name in settings.scale or []]
    needs.append(sum(2 * GIB if name in ("gocryptfs", "securefs", "host") else IMAGE_BYTES
                     for name in names))
    need = rig.scaled(max(needs) + GIB) + 2 * IMAGE_BYTES_LEAST
    free = shutil.disk_usage(rig.scratch).free
    if free < need:
        raise Failure(f"{settings.dir} has {free // MIB:,} MiB free, and this run needs "
                      f"{need // MIB:,} MiB; choose another --dir, or fewer lines with -w and -s")


def describe_run(rig):
    settings = rig.settings
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    machine = {
        "processor": f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}",
        "memory": f"{memory / GIB:.0f} GiB of memory",
        "kernel": f"Linux {platform.release()}",
        "host": run("findmnt", "-fno", "FSTYPE", "-T", rig.scratch).strip(),
    }
    for name in settings.filesystems if settings.workloads else []:
        if name in PEERS and name != "host" and shutil.which("dpkg-query"):
            machine[name] = f"{name} {run('dpkg-query', '-Wf${Version}', name)}"
    return {"command": shlex.join(["tests/bench/fs/run.sh", *sys.argv[1:]]), "machine": machine,
            "quick": settings.quick, "keep_cache": settings.keep_cache,
            "warm_up": settings.warm_up or not settings.workloads}


def measurements(rig, results):
    """Adds each measurement to the results, and yields a line that tells of it."""
    settings = rig.settings
    if settings.workloads:
        for workload, name, value in workloads.run_rounds(rig, settings.workloads,
                                                          settings.filesystems):
            results[workload.table].setdefault(workload.name, {}).setdefault(name, []).append(value)
            yield f"  {workload.name:13} {name:10} {value:8.3f}"
    for name in settings.scale or []:
        yield f"scale: {name}"
        try:
            for figure in scale.LINES[name].measure(rig):
                results["scale"].setdefault(name, []).append(dataclasses.asdict(figure))
                yield f"  {figure.title}: {report.number(figure.value)} {figure.unit}"
        except (Failure, OSError) as failure:
            results["failures"].append(f"{name}: {failure}")
            yield f"  failed: {failure}"


def scratch_space(settings):
    if not settings.keep:
        return tempfile.TemporaryDirectory(prefix="rbstfs-bench-", dir=settings.dir)
    path = settings.dir / "rbstfs-bench"
    path.mkdir(mode=0o700, exist_ok=True)
    if path.lstat().st_uid != os.geteuid():
        raise Failure(f"{path} is another user's; choose another --dir")
    return contextlib.nullcontext(path)


def measure(settings, results):
    with scratch_space(settings) as scratch:
        rig = Rig(settings, Path(scratch).resolve())
        check_machine(rig)
        results["runs"].append(describe_run(rig))
        for line in measurements(rig, results):
            rig.note(line)
            settings.json.write_text(json.dumps(results, indent=1) + "\n")


def merge(paths, results):
    for path in paths:
        saved = json.loads(path.read_text())
        for key in "runs", "failures":
            results[key] += saved[key]
        results["scale"].update(saved["scale"])
        for table in report.TABLES:
            for name, row in saved.get(table, {}).items():
                results[table].setdefault(name, {}).update(row)


def main():
    settings = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    results = {"runs": [], "workloads": {}, "together": {}, "scale": {}, "failures": []}
    try:
        if settings.report:
            merge(settings.report, results)
        else:
            measure(settings, results)
        if settings.chart:
            report.draw(results, settings.chart)
    except (Failure, OSError, json.JSONDecodeError) as failure:
        results["failures"].append(str(failure))
    except KeyboardInterrupt:
        results["failures"].append("interrupted")
    print(report.markdown(results))
    return 2 if results["failures"] else 0


if __name__ == "__main__":
    sys.exit(main())
