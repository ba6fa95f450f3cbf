"""Hosts to deploy to: each has its own network, processes and root, and a real sshd.

A host's root is this machine's under a throwaway overlay, whose upper layer it sees as /changes.
"""

import importlib.metadata
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from packaging.requirements import Requirement

from flockopt_deploy import layout, netns, wheel
from support.processes import until

PASSWORD = 'it\'s $a "pi" \\pass'
PYTHON = Path(sys.executable).resolve()
LIBRARIES = sysconfig.get_path("purelib")

_NEW_ROOT = """
mount -t tmpfs tmpfs {scratch} && cd {scratch} && mkdir upper work root
mount -t overlay overlay -o lowerdir=/,upperdir=upper,workdir=work root
for folder in {shared}; do
    mkdir -p "root$folder" && mount -o bind,ro "$folder" "root$folder"
    while [ "$folder" != / ]; do folder=$(dirname "$folder"); chmod o+x "root$folder"; done
done
mkdir root/changes && mount -o bind,ro upper root/changes && chmod 700 upper/changes
mount -t proc proc root/proc
mount -t tmpfs -o mode=755 tmpfs root/run
mount -t tmpfs -o mode=755 tmpfs root/dev
for name in null zero random urandom tty; do
    touch root/dev/$name; mount --bind /dev/$name root/dev/$name
done
cd root && mkdir run/old && pivot_root . run/old && umount -l /run/old
"""
_FRESH_CARD = """
hostname pi && echo '127.0.0.1 localhost pi' > /etc/hosts
mkdir -p /run/sshd /run/systemd/system /run/units /etc/NetworkManager/conf.d /sys/class/net/wlan0/wireless
id pi || useradd --create-home pi
chpasswd && usermod -p '*' root
rm -f /root/.bashrc && echo 'echo A login script that talks' > /root/.bashrc
ssh-keygen -q -t ed25519 -N '' -f /run/host_key
printf 1 > /run/units/NetworkManager.service.pid
touch /run/commands && chmod 666 /run/commands
mv /usr/bin/systemctl /usr/bin/systemctl.real
"""
_SSHD = """
HostKey /run/host_key
AuthorizedKeysFile /run/authorized_keys
UsePAM no
ForceCommand printf '%s\\n' "$SSH_ORIGINAL_COMMAND" >> /run/commands; exec sh -c "$SSH_ORIGINAL_COMMAND"
"""


def unavailable() -> str | None:
    for program in ("/usr/sbin/sshd", layout.MOSQUITTO, "ssh-keygen", "sudo", "systemd-analyze"):
        if not shutil.which(program):
            return f"{program} is not installed"
    return netns.unavailable()


class Device:
    """Without a public key, SSH and sudo both ask for PASSWORD."""

    def __init__(self, lan: netns.Lan, scratch: Path, public_key: str | None) -> None:
        self.host = lan.add_host()
        self.address, self.shell = self.host.address, self.host.shell
        shared = shlex.join(sorted({LIBRARIES, str(Path(sys.base_prefix).resolve())} - {"/usr"}))
        self.shell(_NEW_ROOT.format(scratch=shlex.quote(str(scratch)), shared=shared))
        assert self.path("/changes").is_dir(), "the host still has this machine's root"
        self.shell(_FRESH_CARD, stdin=f"pi:{PASSWORD}\n")
        stand_in = Path(__file__).with_name("deploy_systemctl.py").read_text()
        self.write("/usr/bin/systemctl", f"#!{PYTHON} -IS\n{stand_in}", 0o755)
        self.write("/usr/local/bin/iw", '#!/bin/sh\necho "$@" >> /run/iw\n', 0o755)
        self.write("/etc/sudoers.d/pi", f"pi ALL=(ALL) {'NOPASSWD:' if public_key else ''} ALL\n", 0o440)
        self.write("/run/authorized_keys", public_key or "")
        self.write("/run/sshd_config", _SSHD)
        self._offer_dependencies()
        self.shell("/usr/sbin/sshd -f /run/sshd_config")
        until(self.path("/run/sshd.pid").exists, "sshd to listen", 60)

    def path(self, inside: str) -> Path:
        return Path(f"/proc/{self.host.pid}/root{inside}")

    def write(self, inside: str, text: str, mode: int = 0o644) -> None:
        self.path(inside).write_text(text)
        self.path(inside).chmod(mode)

    def written(self) -> set[str]:
        """Every file and folder written since the host was made, with the time."""
        listing = self.shell("cd /changes; find . ! -path './var/lib/sudo*' -printf '%p %C@\\n'")
        return set(listing.splitlines())

    def pid(self, service: layout.Service) -> str | None:
        path = self.path(f"/run/units/{service.unit}.pid")
        return path.read_text() if path.exists() and self.path(f"/proc/{path.read_text()}").exists() else None

    def _offer_dependencies(self) -> None:
        """With no index in reach, pip finds for each dependency a wheel that points at our own copy."""
        self.path("/run/wheels").mkdir()
        for requirement in map(Requirement, importlib.metadata.requires("flockopt") or ()):
            if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
                name = requirement.name.replace("-", "_")
                version = importlib.metadata.version(name)
                metadata = {"METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n".encode()}
                pointer = wheel.pack(name, version, {f"{name}.pth": LIBRARIES.encode()}, metadata)
                self.path(f"/run/wheels/{pointer.file_name}").write_bytes(pointer.content)
        self.write("/etc/pip.conf", "[install]\nno-index = true\nfind-links = /run/wheels\n")


class Laptop:
    """The operator's machine. Its flockopt is an unpacked wheel, with no checkout behind it."""

    def __init__(self, lan: netns.Lan, home: Path) -> None:
        self.host, self.home = lan.hub, home
        self.packages = home / "site-packages"
        (home / "own.whl").write_bytes(wheel.own_wheel().content)
        shutil.unpack_archive(home / "own.whl", self.packages, "zip")
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", home / "key"], check=True)
        self.public_key = (home / "key.pub").read_text()

    def flockopt(self, *arguments: object, stdin: str = "") -> subprocess.CompletedProcess[str]:
        command = self.host.command("env", "-C", self.home, sys.executable, "-m", "flockopt", *arguments)
        environment = {"PATH": os.environ["PATH"], "HOME": str(self.home), "PYTHONPATH": str(self.packages)}
        # Without a terminal, a password prompt reads standard input.
        return subprocess.run(
            command, input=stdin, env=environment, capture_output=True, text=True, start_new_session=True
        )
