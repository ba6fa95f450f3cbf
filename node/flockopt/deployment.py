"""`flockopt deploy`, with this package's errors and its tolerant TOML reader."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import flockopt_deploy
from flockopt.data.toml_file import read_toml
from flockopt.errors import FlockoptError, InputError


def deploy(
    inventory: str | os.PathLike[str],
    *,
    dry_run: bool = False,
    uninstall: bool = False,
    only: Sequence[str] = (),
    revoke: Sequence[str] = (),
    renew: Sequence[str] = (),
    password: str | None = None,
    on_change: Callable[[flockopt_deploy.HostReport, str], None] = lambda host, change: None,
) -> flockopt_deploy.Report:
    """Install a TLS broker and node services over SSH. Hosts that failed are in the report's `failed`."""
    try:
        return flockopt_deploy.deploy(
            inventory,
            content=read_toml(Path(inventory)),
            dry_run=dry_run,
            uninstall=uninstall,
            only=only,
            revoke=revoke,
            renew=renew,
            password=password,
            on_change=on_change,
        )
    except flockopt_deploy.InventoryError as error:
        raise InputError(str(error)) from None
    except flockopt_deploy.DeployError as error:
        raise FlockoptError(str(error)) from None
