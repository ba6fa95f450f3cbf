"""How a device is doing. What it cannot measure is None."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import psutil

_THERMOMETER = "sys/class/thermal/thermal_zone0/temp"
_THROTTLING = "sys/devices/platform/soc/soc:firmware/get_throttled"
_MONITORS = "sys/class/hwmon"
_WIRELESS = "proc/net/wireless"


class Health:
    def __init__(self, root: Path = Path("/")) -> None:
        self._root, self._process = root, psutil.Process()

    def read(self) -> dict[str, float | None]:
        millidegrees = self._number(_THERMOMETER, 10)
        wireless = self._wireless()
        return {
            "cpu_percent": self._process.cpu_percent(),
            "memory_mb": round(self._process.memory_info().rss / 1e6, 1),
            "temperature_c": None if millidegrees is None else millidegrees / 1000,
            "throttled": self._throttled(),
            "wifi_dbm": wireless[1] if wireless else None,
        }

    def wifi_power_saving(self) -> bool | None:
        wireless = self._wireless()
        iw = shutil.which("iw", path=os.pathsep.join((os.environ.get("PATH", ""), "/usr/sbin", "/sbin")))
        if not (wireless and iw):
            return None
        try:
            answer = subprocess.run(
                [iw, "dev", wireless[0], "get", "power_save"], capture_output=True, timeout=2
            )
        except (OSError, subprocess.TimeoutExpired):
            return None
        return answer.stdout.strip().endswith(b"on") if answer.returncode == 0 else None

    def _throttled(self) -> int | None:
        """Bits for under-voltage, capping, throttling and the soft limit, right now.

        Current kernels tell only the first, as the alarm of a hardware monitor.
        """
        if (flags := self._number(_THROTTLING, 16)) is not None:
            return flags & 0xF
        with contextlib.suppress(OSError):
            for name in (self._root / _MONITORS).glob("*/name"):
                if name.read_bytes().strip() == b"rpi_volt":
                    return self._number(name.with_name("in0_lcrit_alarm").absolute(), 10)
        return None

    def _number(self, name: str | Path, base: int) -> int | None:
        try:
            return int((self._root / name).read_text(), base)
        except (OSError, ValueError):
            return None

    def _wireless(self) -> tuple[str, float] | None:
        """The first interface and its signal level."""
        try:
            name, _, _, level, *_ = (self._root / _WIRELESS).read_text().splitlines()[2].split()
            return name.rstrip(":"), float(level)
        except (OSError, ValueError, IndexError):
            return None
