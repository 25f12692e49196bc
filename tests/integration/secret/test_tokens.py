"""The recipes for tokens in docs/keys.md, run as they are printed."""

import contextlib
import os
import re
import shutil
import subprocess

import pytest

from harness import BUILD, PASSPHRASE, SOURCE, rbstfs, run, sh, wait_until
from keyholders import SMALL


def follow_recipe(lab, heading, **variables):
    """Runs the commands under a heading, in which only `key add` reads the passphrase. Returns a
    function that tries a command as --passcmd."""
    page = (SOURCE / "docs/keys.md").read_text()
    script = re.search(rf"^### {heading}\n.*?^```sh\n(.*?)^```", page, re.M | re.S)[1]
    environment = dict(os.environ, PATH=f"{BUILD}:{os.environ['PATH']}", **variables)
    shutil.copyfile(lab.empty(**SMALL), lab.path / "vault.img")
    assert "canonical" in sh(script, lab.path, env=environment, input=PASSPHRASE)
    return lambda command, status: rbstfs("ls", "vault.img", "--passcmd", command, status=status,
                                          cwd=lab.path, env=environment)


@contextlib.contextmanager
def software_tpm(socket, state):
    command = ["swtpm", "socket", "--tpm2", "--tpmstate", f"dir={state}",
               "--flags", "not-need-init,startup-clear",
               "--server", f"type=unixio,path={socket}",
               "--ctrl", f"type=unixio,path={socket}.ctrl"]
    with subprocess.Popen(command) as tpm:
        try:
            wait_until(lambda: tpm.poll() is not None or (
                socket.exists() and socket.with_suffix(".ctrl").exists()), "the TPM listens")
            yield
        finally:
            tpm.terminate()
    socket.unlink(missing_ok=True)
    socket.with_suffix(".ctrl").unlink(missing_ok=True)


@pytest.mark.skipif(not (shutil.which("swtpm") and shutil.which("tpm2_unseal")),
                    reason="needs swtpm and tpm2-tools")
def test_a_tpm(lab):
    socket, state = lab.name("tpm"), lab.directory()
    with software_tpm(socket, state):
        try_command = follow_recipe(lab, "A TPM", TPM2TOOLS_TCTI=f"swtpm:path={socket}")
    with software_tpm(socket, state):  # after a reboot
        try_command("./unseal", 0)
    with software_tpm(socket, lab.directory()):  # on another machine
        assert "the command failed" in try_command("./unseal", 2).stderr


@pytest.mark.skipif(not shutil.which("gpg-agent"), reason="needs gpg")
def test_gpg(lab):
    home = lab.directory()
    home.chmod(0o700)
    try:
        run("gpg", "--homedir", home, "--batch", "--passphrase", "", "--quick-generate-key",
            "agent@example.org", "future-default")
        try_command = follow_recipe(lab, "gpg", GNUPGHOME=str(home))
        shutil.rmtree(home / "private-keys-v1.d")
        assert "the command failed" in try_command("gpg --decrypt vault.gpg", 2).stderr
    finally:
        run("gpgconf", "--homedir", home, "--kill", "gpg-agent")
