"""`flockopt deploy`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import flockopt
from flockopt.errors import FlockoptError

if TYPE_CHECKING:
    from flockopt_deploy import HostReport, Report


def deploy(
    inventory: Annotated[Path, typer.Argument(help="A TOML file that lists the broker and the nodes.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the changes, and make none.")] = False,
    uninstall: Annotated[bool, typer.Option("--uninstall", help="Remove what a deploy installed.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Just this node, or 'broker'. May be repeated.")
    ] = None,
    revoke: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Lock this node, sensor or actuator out until it is renewed."),
    ] = None,
    renew: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Give this node, sensor, actuator or 'operator' a new password."),
    ] = None,
    ask_password: Annotated[
        bool, typer.Option("--ask-password", help="Ask once for the hosts' SSH and sudo password.")
    ] = False,
) -> None:
    """Install a TLS broker and node services on a fleet, over SSH."""

    def show(host: "HostReport", change: str) -> None:
        typer.echo(f"{host.label}: {'would ' if dry_run else ''}{change}", err=True)

    report = flockopt.deploy(
        inventory,
        dry_run=dry_run,
        uninstall=uninstall,
        only=only or (),
        revoke=revoke or (),
        renew=renew or (),
        password=typer.prompt("Password", hide_input=True, err=True) if ask_password else None,
        on_change=show,
    )
    _summarize(report, dry_run)
    if not (dry_run or uninstall or report.failed):
        typer.echo(f"Check the fleet with: flockopt doctor --credentials {report.operator_credentials}")
    if report.failed:
        message = f"failed on {'; '.join(host.label for host in report.failed)}"
        if (revoke or renew) and "broker" in report.failed[0].names:
            message += ". Old passwords may work until a deploy reaches the broker"
        raise FlockoptError(message)


def _summarize(report: "Report", dry_run: bool) -> None:
    for host in report.hosts:
        count = len(host.changes)
        changes = f"{count} change{'s' * (count > 1)}{' to make' * dry_run}" if count else "no changes"
        typer.echo(f"{host.label}: {changes if host.error is None else f'FAILED, {host.error}'}")
    for name, command in report.clients.items():
        typer.echo(f"{name}: connect with: {command}")
    for name in report.revoked:
        typer.echo(f"{name}: revoked, and skipped until --renew {name}")
