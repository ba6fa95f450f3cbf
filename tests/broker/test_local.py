"""A broker on this machine, when the installed Mosquitto will not start."""

import asyncio
import os
import tempfile

import pytest

from flockopt_broker import local
from flockopt_broker.errors import BrokerError
from support.cases import quadratic_agents

CONFINED = '#!/bin/sh\necho "1: Error: Unable to open config file $2." >&2; exit 3\n'


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a script first on the PATH, as `mosquitto`."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv(local.KIND_VARIABLE, raising=False)

    def write(script):
        (tmp_path / "mosquitto").write_text(script)
        (tmp_path / "mosquitto").chmod(0o755)

    return write


def test_a_run_goes_on_with_the_embedded_broker_and_says_why(lab, install):
    install(CONFINED)
    run = lab.flockopt("run", lab.experiment(rounds=5, agents=quadratic_agents(2)), "--json")
    assert run.result()["rounds"] == 5
    assert "using the embedded broker" in run.log and "AppArmor" in run.log


@pytest.mark.parametrize(
    "script", ["#!/absent/shell\n", "#!/bin/sh\nexec sleep 99\n"], ids=["broken", "mute"]
)
async def test_other_failures_give_way_too(install, script, monkeypatch, tmp_path, caplog):
    install(script)
    monkeypatch.setattr(local, "_FALLBACK_AFTER_S", 0.5)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    async with local.local_broker() as broker:
        (await asyncio.open_connection(broker.address.host, broker.address.port))[1].close()
    assert broker.kind == "embedded" and "mosquitto broker did not start" in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["mosquitto"]


async def test_a_mosquitto_that_was_asked_for_is_not_replaced(install):
    install(CONFINED)
    with pytest.raises(BrokerError, match="Unable to open config file"):
        async with local.local_broker("mosquitto"):
            pass
