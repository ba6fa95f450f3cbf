"""Where things live on a deployed host."""

from dataclasses import dataclass

SETTINGS = "/etc/flockopt"
PROGRAM = "/opt/flockopt"
VENV = f"{PROGRAM}/venv"
NODE_FOLDER = "/var/lib/flockopt"
MOSQUITTO = "/usr/sbin/mosquitto"
APPARMOR_PROFILES = ("/etc/apparmor.d/mosquitto", "/etc/apparmor.d/usr.sbin.mosquitto")
CONFINED_BROKER_FILES = "/etc/mosquitto/conf.d/flockopt-"
"""The start of each path, where AppArmor confines Mosquitto. Its own service loads only *.conf there."""
WIFI_SETTING = "/etc/NetworkManager/conf.d/flockopt-wifi.conf"


@dataclass(frozen=True)
class Service:
    unit: str
    user: str
    settings: str

    @property
    def unit_path(self) -> str:
        return f"/etc/systemd/system/{self.unit}"


# Two users, so that a node on the broker's host cannot read the broker's key.
BROKER_SERVICE = Service("flockopt-broker.service", "flockopt-broker", f"{SETTINGS}/broker")
NODE_SERVICE = Service("flockopt-node.service", "flockopt", f"{SETTINGS}/node")
NODE_CREDENTIALS = f"{NODE_SERVICE.settings}/credentials.toml"
