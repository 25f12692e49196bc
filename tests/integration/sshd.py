"""A real ssh server on loopback, with keys of its own, that lets in only the present user."""

import contextlib
import os
import pwd
import shlex
import socket
import subprocess
from pathlib import Path

SSHD = Path("/usr/sbin/sshd")
HOST = "127.0.0.1"


def obstacle():
    """Why there can be no server here, or None."""
    if not SSHD.exists():
        return "needs openssh-server"
    shell = next((user.pw_shell for user in pwd.getpwall() if user.pw_uid == os.geteuid()), "false")
    return "needs a user who may log in" if shell.endswith(("nologin", "false")) else None


@contextlib.contextmanager
def serving(directory, programs, **more_settings):
    """Yields a remote shell, for --rsh, whose PATH starts with the directory `programs`."""
    for key in "host", "user":
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", directory / key],
                       check=True)
    (directory / "known").write_text("server " + (directory / "host.pub").read_text())
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)  # as its service would
    settings = {
        "ListenAddress": f"{HOST}:{port}", "HostKey": directory / "host", "PidFile": "none",
        "AuthorizedKeysFile": directory / "user.pub", "StrictModes": "no", "UsePAM": "no",
        "AuthenticationMethods": "publickey", "SetEnv": f"PATH={programs}:/usr/bin:/bin",
        **more_settings,
    }
    command = [SSHD, "-D", "-e", "-f", "/dev/null"]
    command += [f"-o{name}={value}" for name, value in settings.items()]
    log = directory / "log"
    with open(log, "wb") as errors, subprocess.Popen(command, stderr=errors) as server:
        try:
            while "listening" not in log.read_text():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    server.wait(0.01)
                    raise RuntimeError(f"sshd did not start: {log.read_text()}")
            yield shlex.join([
                "ssh", "-F", "/dev/null", "-p", str(port), "-i", str(directory / "user"),
                f"-oUserKnownHostsFile={directory / 'known'}", "-oHostKeyAlias=server",
                "-oBatchMode=yes", "-oIdentitiesOnly=yes", "-oIdentityAgent=none",
                "-oKexAlgorithms=curve25519-sha256",
            ])
        finally:
            server.terminate()
