"""The systemd units of a node and of the broker."""

from flockopt_deploy import layout
from flockopt_deploy.broker_config import CONFIG, Installation
from flockopt_deploy.inventory import Needs

_TEMPLATE = """\
# Written by flockopt deploy, which undoes any edit. Put changes in a drop-in (systemctl edit).
[Unit]
Description={description}
After=network.target
StartLimitIntervalSec=0

[Service]
User={user}
Group={user}
{own}
Restart=always
RestartSec=3
TimeoutStopSec=15

# Spare the SD card: nothing on it is writable, and logging is limited.
ProtectSystem=strict
TemporaryFileSystem=/tmp:mode=1777,size=64M
LimitCORE=0
LogRateLimitIntervalSec=60
LogRateLimitBurst=60

NoNewPrivileges=yes
ProtectHome=yes
ProtectProc=invisible
ProtectClock=yes
ProtectHostname=yes
ProtectControlGroups=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
RemoveIPC=yes
LockPersonality=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
UMask=0077

[Install]
WantedBy=multi-user.target
"""


def node_unit(node_id: str, needs: Needs | None = None) -> str:
    needs = needs or Needs()
    command = (
        f"{layout.VENV}/bin/flockopt node --id {node_id} "
        f"--credentials {layout.NODE_CREDENTIALS} --folder {layout.NODE_FOLDER}"
    )
    own = (
        "Type=exec",
        f"ExecStart={command}",
        f"WorkingDirectory={layout.NODE_FOLDER}",
        "# lgpio, and so gpiozero, makes its pipes in LG_WD.",
        "RuntimeDirectory=flockopt",
        "Environment=PYTHONDONTWRITEBYTECODE=1 PYTHONUNBUFFERED=1 LG_WD=/run/flockopt",
        *(f"SupplementaryGroups={group}" for group in needs.groups),
        "DevicePolicy=closed" if needs.devices else "PrivateDevices=yes",
        *(f"DeviceAllow={device} rw" for device in needs.devices),
        "CapabilityBoundingSet=",
        "# Bad input or a duplicate id, which a restart does not cure.",
        "RestartPreventExitStatus=2",
    )
    return _TEMPLATE.format(
        description=f"flockopt node {node_id}", user=layout.NODE_SERVICE.user, own="\n".join(own)
    )


def broker_unit(port: int, installation: Installation | None = None) -> str:
    installation = installation or Installation()
    capability = "CAP_NET_BIND_SERVICE" if port < 1024 else ""
    own = (
        # From inside the unit's own mounts, a profile may deny the message that says "ready".
        "Type=exec" if installation.confined else "Type=notify",
        f"ExecStart={layout.MOSQUITTO} -c {installation.path(CONFIG)}",
        f"CapabilityBoundingSet={capability}",
        f"AmbientCapabilities={capability}",
        "PrivateDevices=yes",
        "MemoryDenyWriteExecute=yes",
        "LimitNOFILE=8192",
    )
    return _TEMPLATE.format(
        description="flockopt MQTT broker", user=layout.BROKER_SERVICE.user, own="\n".join(own)
    )
