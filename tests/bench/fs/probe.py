"""Times one small call, again and again, while something else is going on."""

import contextlib
import math
import subprocess

from filesystems import Failure


@contextlib.contextmanager
def probing(rig, verb, path):
    """Runs one of the driver's probes. The list that it yields gets each call's seconds on exit."""
    waits = []
    with subprocess.Popen([rig.driver, verb, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True) as probe:
        try:
            probe.stdout.readline()
            yield waits
        finally:
            output, errors = probe.communicate()
    if probe.returncode:
        raise Failure(f"{verb} exited {probe.returncode}: {errors.strip()}")
    waits += (int(nanoseconds) / 1e9 for nanoseconds in output.split())


def percentile(values, percent):
    """The least of the values that at least `percent` of them do not exceed."""
    return sorted(values)[math.ceil(round(len(values) * percent / 100, 6)) - 1]
