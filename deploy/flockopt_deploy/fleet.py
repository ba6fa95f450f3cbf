"""`deploy`: from an inventory to a report on each host."""

import importlib.util
import json
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flockopt_broker.children import spared_from_ctrl_c
from flockopt_deploy.errors import DeployError, InventoryError
from flockopt_deploy.inventory import BROKER, OPERATOR, load, suggestion

if TYPE_CHECKING:
    from flockopt_deploy.plan import Job

_WORKER = "import gevent.monkey as m; m.patch_all(); from flockopt_deploy.worker import main; main()"


@dataclass
class HostReport:
    host: str
    names: list[str]
    """"broker", a node's id, or both."""
    changes: list[str] = field(default_factory=list)
    error: str | None = None

    @property
    def label(self) -> str:
        return f"{', '.join(self.names)} ({self.host})"


@dataclass(frozen=True)
class Report:
    hosts: list[HostReport]
    operator_credentials: Path
    """The file to give `flockopt run --fleet --credentials`."""
    revoked: list[str]
    """Listed nodes, sensors and actuators that have no credential. Such nodes were not contacted."""
    clients: dict[str, str] = field(default_factory=dict)
    """For each sensor and actuator that has a credential, a command line that uses it."""

    @property
    def failed(self) -> list[HostReport]:
        return [host for host in self.hosts if host.error is not None]


def deploy(
    inventory: str | os.PathLike[str],
    *,
    dry_run: bool = False,
    uninstall: bool = False,
    only: Collection[str] = (),
    revoke: Collection[str] = (),
    renew: Collection[str] = (),
    password: str | None = None,
    content: Mapping[str, Any] | None = None,
    on_change: Callable[[HostReport, str], None] = lambda host, change: None,
) -> Report:
    """Bring the inventory's hosts to this version of flockopt, or clear them with `uninstall`.

    A host that fails is in `Report.failed` and does not stop the others. Bad input raises
    InventoryError before any host is contacted.

    only: node ids or "broker". An install always includes the broker, which holds the passwords.
    revoke: nodes, sensors or actuators that lose their credential until they are renewed.
    renew: any of those, or "operator", that get a new password.
    password: for SSH and sudo, where they ask for one.
    content: the inventory's tables, to use instead of reading the file.
    """
    if not all(importlib.util.find_spec(module) for module in ("pyinfra", "cryptography")):
        raise DeployError('deploying needs the deploy extra: in the checkout, run pip install ".[deploy]"')
    from flockopt_deploy import handouts, plan, wheel
    from flockopt_deploy.credentials import OPERATOR_FILE, Credentials

    path = Path(inventory)
    fleet = load(path, content)
    ids = [node.id for node in fleet.nodes]
    holders = [*ids, *(client.id for client in fleet.clients)]
    only, revoke, renew = (
        _known("only", only, [*ids, BROKER]),
        _known("revoke", revoke, holders),
        _known("renew", renew, [*holders, OPERATOR]),
    )
    if revoke & renew or (uninstall and (revoke or renew)):
        raise InventoryError("revoke, renew and uninstall contradict each other here: do one at a time")
    folder = path.with_suffix(".credentials")
    names = only or {BROKER, *ids}
    credentials, revoked = None, []
    if not uninstall:
        credentials = Credentials.open(folder, fleet.broker)
        credentials.update(fleet, revoke, renew)
        revoked = [name for name in holders if name in credentials.revoked]
        names = {BROKER, *names, *renew} - {*revoked}
    job = plan.Job(
        targets=plan.targets(fleet, path.absolute().parent, names, credentials),
        wheel=None if uninstall else wheel.own_wheel(),
        python=fleet.python,
        disable_wifi_power_saving=fleet.disable_wifi_power_saving,
        dry_run=dry_run,
        password=password,
    )
    if credentials and not dry_run:
        credentials.save(folder, fleet)
    commands = {
        client.id: handouts.command(client, fleet.broker, folder / handouts.FOLDER / client.id)
        for client in fleet.clients
        if credentials and not dry_run and client.id not in revoked
    }
    return Report(_run_worker(job, on_change), folder / OPERATOR_FILE, revoked, commands)


def _known(option: str, names: Collection[str], choices: list[str]) -> set[str]:
    chosen = {names} if isinstance(names, str) else set(names)
    for name in sorted(chosen - {*choices}):
        cure = "renew it instead" if (option, name) == ("revoke", OPERATOR) else suggestion(name, choices)
        kinds = "node" if option == "only" else "node, sensor or actuator"
        raise InventoryError(f"{option}: {name!r} is no {kinds} of the inventory: {cure}")
    return chosen


def _run_worker(job: "Job", on_change: Callable[[HostReport, str], None]) -> list[HostReport]:
    reports = [HostReport(t.host, t.names, error="the deploy process ended early") for t in job.targets]
    command = [sys.executable, "-P", "-c", _WORKER]
    # The worker misses Ctrl-C, and is ended below without a traceback.
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, **spared_from_ctrl_c()) as worker:
        assert worker.stdin and worker.stdout
        try:
            worker.stdin.write(pickle.dumps(job))
            worker.stdin.close()
            for line in worker.stdout:
                index, kind, text = json.loads(line)
                if kind == "change":
                    reports[index].changes.append(text)
                    on_change(reports[index], text)
                else:
                    reports[index].error = text if kind == "failed" else None
        except BrokenPipeError:
            raise DeployError("pyinfra did not start: install the deploy extra again") from None
        finally:
            worker.kill()
    return reports
