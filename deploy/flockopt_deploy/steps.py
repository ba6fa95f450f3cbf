"""Bringing one host to its plan, or clearing it. Every step looks first, so a repeat changes nothing."""

import hashlib
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from pyinfra.operations import apt

from flockopt_deploy import layout
from flockopt_deploy.broker_config import FILES, Installation
from flockopt_deploy.errors import DeployError
from flockopt_deploy.inventory import BROKER, Needs
from flockopt_deploy.layout import BROKER_SERVICE, NODE_FOLDER, NODE_SERVICE, PROGRAM, VENV, Service
from flockopt_deploy.plan import BrokerSetup, Job, Setup, Target
from flockopt_deploy.remote import Remote
from flockopt_deploy.wheel import Wheel

_COPIED = f"{NODE_SERVICE.settings}/copied"
_VENV_STAMP = f"{VENV}/python.stamp"
_WHEEL_STAMP = f"{VENV}/wheel.stamp"
_WIFI_OFF = "[connection-flockopt]\n# 2 turns power saving off.\nwifi.powersave=2\n"
_NETWORK_MANAGER = "NetworkManager.service"


def install(remote: Remote, target: Target, job: Job, wheel: Wheel) -> None:
    if not remote.holds("test -d /run/systemd/system"):
        raise DeployError("this host does not run systemd")
    if target.broker:
        _install_broker(remote, target.broker)
    if target.node:
        _check_hardware(remote, target.needs)
        changed = _install_program(remote, job.python, wheel, target.needs)
        changed |= _configure(remote, NODE_SERVICE, target.node)
        changed |= _copy_files(remote, target.files)
        code = (path.read_bytes() for name, path in target.files.items() if name.endswith(".py"))
        program = _program_stamp(wheel, target.needs).encode()
        _keep_running(remote, NODE_SERVICE, target.node, changed, [program, *code])
    if job.disable_wifi_power_saving:
        _disable_wifi_power_saving(remote)
    else:
        _restore_wifi_power_saving(remote)


def uninstall(remote: Remote, target: Target) -> None:
    if any(name != BROKER for name in target.names):
        _stop(remote, NODE_SERVICE)
        _remove_copies(remote, keep=())
        _remove_if_empty(remote, NODE_FOLDER)
        remote.remove(PROGRAM)
        _remove_account(remote, NODE_SERVICE)
    if BROKER in target.names:
        _stop(remote, BROKER_SERVICE)
        _remove_broker_files(remote, keep=())
        _remove_account(remote, BROKER_SERVICE)
    _remove_if_empty(remote, layout.SETTINGS)
    if not remote.holds(f"test -e {layout.SETTINGS}"):
        _restore_wifi_power_saving(remote)


def _install_package(remote: Remote, package: str) -> None:
    if not remote.holds("command -v apt-get"):
        raise DeployError(f"this host lacks {package}, and apt to install it: install it first")
    remote.apply(f"install {package}", apt.packages, packages=[package], update=True, no_recommends=True)


def _install_mosquitto(remote: Remote) -> None:
    if not remote.holds(f"test -x {layout.MOSQUITTO}"):
        _install_package(remote, "mosquitto")
        # The package starts a broker of its own. One that was there before is somebody's, and stays.
        remote.run("disable the package's own broker", "systemctl disable --now mosquitto.service")


def _install_broker(remote: Remote, plan: BrokerSetup) -> None:
    _install_mosquitto(remote)
    plugin = remote.ask("find /usr/lib /usr/lib64 -maxdepth 3 -name mosquitto_acl_file.so | head -n 1")
    installation = Installation(
        confined=any(remote.holds(f"test -e {profile}") for profile in layout.APPARMOR_PROFILES),
        plugins=str(PurePosixPath(plugin).parent) if plugin else None,
    )
    setup, unit = plan.on(installation), BROKER_SERVICE.unit
    folder = PurePosixPath(layout.CONFINED_BROKER_FILES).parent
    if installation.confined and not remote.holds(f"test -d {folder}"):
        remote.folder(str(folder), "root", "755")
    changed = _configure(remote, BROKER_SERVICE, setup)
    # A confined broker does not tell systemd that it is ready, so see that it stays up.
    check = f" && sleep 2 && systemctl is-active {unit}" if installation.confined else ""
    _keep_running(remote, BROKER_SERVICE, setup, changed, check=check)
    _remove_broker_files(remote, keep=setup.secrets)


def _remove_broker_files(remote: Remote, keep: Iterable[str]) -> None:
    """In both places, since a host can gain or lose its AppArmor profile."""
    paths = {Installation(confined).path(name) for confined in (False, True) for name in FILES} - {*keep}
    for path in remote.ask(f"ls -d {' '.join(sorted(paths))}").splitlines():
        remote.remove(path)


def _check_hardware(remote: Remote, needs: Needs) -> None:
    """systemd would fail over a missing group with a bare status, and skip a missing device in silence."""
    for group in needs.groups:
        if not remote.holds(f"getent group {group}"):
            raise DeployError(f"groups: this host has no group {group!r}")
    for device in (device for device in needs.devices if device.startswith("/")):
        if not remote.holds(f"test -c {device} -o -b {device}"):
            raise DeployError(
                f"devices: this host has no device {device}: plug it in, or turn it on in raspi-config"
            )
        group, mode = remote.ask(f"stat -L -c '%G %a' {device}").split()
        if group not in needs.groups and not int(mode, 8) & 0o004:
            raise DeployError(f"devices: {device} belongs to the group {group!r}: add that to groups")


def _program_stamp(wheel: Wheel, needs: Needs) -> str:
    system = [b"system"] * needs.system_site_packages
    return _fingerprint([wheel.content, *system, *(package.encode() for package in needs.packages)])


def _install_program(remote: Remote, python: str, wheel: Wheel, needs: Needs) -> bool:
    python = shlex.quote(python)
    version = remote.ask(f"""{python} -c 'import sys; print("%d.%d" % sys.version_info[:2])'""")
    if not version or tuple(map(int, version.split("."))) < (3, 11):
        found = f"is version {version}" if version else "was not found"
        raise DeployError(f"{python} {found}, and a node needs Python 3.11 or newer")
    remote.folder(PROGRAM, "root", "755")
    # An upgrade of the system's Python leaves a venv without its packages.
    options = " --system-site-packages" * needs.system_site_packages
    fresh = remote.lines(_VENV_STAMP) != [version + options]
    if fresh:
        if not remote.holds(f"{python} -c 'import ensurepip'"):
            _install_package(remote, "python3-venv")
        create = f"{python} -m venv --clear{options} {VENV}"
        remote.run(f"create {VENV}", create, _stamp(_VENV_STAMP, version + options))
    digest = _program_stamp(wheel, needs)
    if not fresh and remote.lines(_WHEEL_STAMP) == [digest]:
        return False
    path = f"{PROGRAM}/{wheel.file_name}"
    remote.put(path, wheel.content, "root", "root", "644")
    # /tmp may be memory, which a Zero lacks.
    pip = f"TMPDIR=/var/tmp {VENV}/bin/python -m pip install -q --disable-pip-version-check --no-cache-dir"
    # In one call, so that no extra package can move a dependency out of flockopt's bounds.
    commands = [f"rm -f {_WHEEL_STAMP}", f"{pip} --prefer-binary {shlex.join([path, *needs.packages])}"]
    if not fresh:
        # pip takes an equal version number for equal code.
        commands.append(f"{pip} --force-reinstall --no-deps {shlex.quote(path)}")
    commands += [f"rm {PROGRAM}/*.whl", f"{VENV}/bin/flockopt node --help", _stamp(_WHEEL_STAMP, digest)]
    remote.run(f"install {', '.join([wheel.file_name, *needs.packages])}", *commands)
    return True


def _configure(remote: Remote, service: Service, setup: Setup) -> bool:
    user = service.user
    if not remote.holds(f"getent passwd {user}"):
        remote.run(
            f"add the user {user}",
            f"groupadd --system --force {user}",
            f"useradd --system --gid {user} --home-dir /nonexistent -M --shell /usr/sbin/nologin {user}",
        )
    remote.folder(layout.SETTINGS, "root", "755")
    remote.folder(service.settings, user, "750")
    changes = [remote.put(path, text, user, user, "600") for path, text in setup.secrets.items()]
    return remote.put(service.unit_path, setup.unit, "root", "root", "644") or any(changes)


def _copy_files(remote: Remote, files: Mapping[str, Path]) -> bool:
    """Whether code changed. A node reads data anew for each run, but keeps imported modules."""
    group = NODE_SERVICE.user
    _remove_copies(remote, keep=files)
    remote.put(_COPIED, "".join(f"{name}\n" for name in sorted(files)), "root", "root", "644")
    folders = {PurePosixPath(), *(parent for name in files for parent in PurePosixPath(name).parents)}
    for folder in sorted(folders):
        remote.folder(str(NODE_FOLDER / folder), group, "750")
    copied = [
        name for name in files if remote.put(f"{NODE_FOLDER}/{name}", files[name], "root", group, "640")
    ]
    return any(name.endswith(".py") for name in copied)


def _remove_copies(remote: Remote, keep: Iterable[str]) -> None:
    """Remove what earlier deploys copied. Data that exists on the device alone is never touched."""
    for name in sorted({*remote.lines(_COPIED)} - {*keep, ""}):
        remote.remove(f"{NODE_FOLDER}/{name}")
        for parent in PurePosixPath(name).parents[:-1]:
            _remove_if_empty(remote, f"{NODE_FOLDER}/{parent}")


def _remove_if_empty(remote: Remote, folder: str) -> None:
    if remote.ask(f"find {shlex.quote(folder)} -maxdepth 0 -type d -empty"):
        remote.run(f"remove {folder}", f"rmdir {shlex.quote(folder)}")


def _keep_running(
    remote: Remote, service: Service, setup: Setup, changed: bool, code: Iterable[bytes] = (), check: str = ""
) -> None:
    unit = service.unit
    if not remote.holds(f"systemctl is-enabled {unit}"):
        remote.run(f"enable {unit}", f"systemctl enable {unit}")
    # The stamp outlives a deploy that broke off between writing a file and restarting,
    # which would otherwise leave a revoked password working.
    stamp = f"{service.settings}/started.stamp"
    digest = _fingerprint([*(text.encode() for text in (setup.unit, *setup.secrets.values())), *code])
    active = remote.holds(f"systemctl is-active {unit}")
    if changed or not active or remote.lines(stamp) != [digest]:
        # A restart, since Mosquitto does not promise that a reload ends a revoked client's connection.
        errors = f"journalctl -u {unit} -n 12 -o cat | grep Error >&2"
        restart = f"systemctl restart {unit}{check} || {{ {errors}; false; }}"
        change = f"{'restart' if active else 'start'} {unit}"
        remote.run(change, "systemctl daemon-reload", restart, _stamp(stamp, digest))


def _stop(remote: Remote, service: Service) -> None:
    if remote.holds(f"test -e {service.unit_path}"):
        remote.run(
            f"stop and remove {service.unit}",
            f"systemctl disable --now {service.unit}",
            f"rm {service.unit_path}",
            "systemctl daemon-reload",
        )


def _remove_account(remote: Remote, service: Service) -> None:
    remote.remove(service.settings)
    if remote.holds(f"getent passwd {service.user}"):
        remote.run(f"remove the user {service.user}", f"userdel {service.user}")


def _disable_wifi_power_saving(remote: Remote) -> None:
    if not remote.holds(f"systemctl is-active {_NETWORK_MANAGER}"):
        if remote.holds("ls -d /sys/class/net/*/wireless"):
            raise DeployError("installed, but Wi-Fi power saving stays on: that needs NetworkManager")
    elif remote.put(layout.WIFI_SETTING, _WIFI_OFF, "root", "root", "644"):
        # NetworkManager applies the setting when it next connects, and reconnecting would cut us off.
        remote.run(
            "turn Wi-Fi power saving off",
            f"systemctl reload {_NETWORK_MANAGER}",
            "for path in /sys/class/net/*/wireless; do "
            'iw dev "$(basename "${path%/*}")" set power_save off || true; done',
        )


def _restore_wifi_power_saving(remote: Remote) -> None:
    if remote.remove(layout.WIFI_SETTING) and remote.holds(f"systemctl is-active {_NETWORK_MANAGER}"):
        remote.run("reload NetworkManager", f"systemctl reload {_NETWORK_MANAGER}")


def _stamp(path: str, word: str) -> str:
    # After a power cut, a stamp must not vouch for files that never reached the card.
    return f"sync -f {PurePosixPath(path).parent} && echo {shlex.quote(word)} > {path}"


def _fingerprint(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()
