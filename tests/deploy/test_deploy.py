"""What a deploy works out on the operator's machine: inventory, credentials, wheel and units."""

import importlib.metadata
import io
import json
import shutil
import subprocess
import sys
import tomllib
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pytest
from cryptography import x509
from cryptography.x509.verification import PolicyBuilder, Store

from flockopt_broker.address import resolve
from flockopt_deploy import DeployError, InventoryError, deploy, plan, units, wheel
from flockopt_deploy.broker_config import CONFIG, Installation, broker_files
from flockopt_deploy.credentials import Credentials
from flockopt_deploy.inventory import load
from support.deploy_inventories import inventory, tables

ROOT = Path(__file__).parents[2]


def node(**keys: Any) -> dict[str, Any]:
    return {"nodes": [{"id": "a", "host": "127.0.0.1", **keys}]}


def sensor(**keys: Any) -> dict[str, Any]:
    return {"sensors": [{"id": "probe", "agent": "a", **keys}]}


def stored(folder: Path, clients: dict[str, Any] | None = None, **update: Any) -> Credentials:
    fleet = inventory(**clients or {})
    credentials = Credentials.open(folder, fleet.broker)
    credentials.update(fleet, **update)
    credentials.save(folder, fleet)
    return credentials


@pytest.fixture(autouse=True)
def own_home(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"node": []}, "unknown key 'node': did you mean 'nodes'?"),
        ({"nodes": []}, "nodes: must not be empty"),
        ({"nodes": {"id": "a"}}, "nodes: must be [[nodes]] tables"),
        ({"nodes": [{"id": "a"}]}, "nodes[0].host: is missing"),
        ({"broker": "pi"}, "broker: must be a table"),
        ({"broker": {"host": "pi", "port": 70000}}, "broker.port: should be less than or equal to 65535"),
        ({"broker": {"host": "pi\nallow_anonymous true"}}, "is no host name"),
        ({"broker": {"host": "pi", "listen": "::1%x\nlistener 1"}}, "broker.listen:"),
        ({"ssh": {"password": "x"}}, "ssh: unknown key 'password'"),
        ({"ssh": {"key": "absent"}}, "ssh.key: there is no file"),
        ({"broker": {"host": "127.0.0.1", "prefix": "lab/#"}}, "broker.prefix: 'lab/#' is no prefix"),
        *(({"packages": [bad]}, "is no Python package") for bad in ("-r x", "a; b", "a @ file:///a", "a\n")),
        (node(groups=["gpio\nUser=root"]), "nodes[0].groups[0]: 'gpio\\nUser=root' is no group"),
        *((node(devices=[bad]), "is no device") for bad in ("i2c-1", "/dev/../etc", "/dev/%h", "/dev/a b")),
        (node(id=1), "nodes[0].id: must be text in quotes, not 1"),
        (node(id="operator"), "is reserved"),
        *((node(id=bad), "is no id") for bad in ("a b", "+", "a/b", "%h", "$x", "-a", "a:b", "a\n")),
        (node(host="pi@pi-a.local"), "a user or an SSH port goes under ssh"),
        (node(host="pi-a.local"), "node 'a' cannot reach the broker at 127.0.0.1"),
        (node(files="a.csv"), "must be a list"),
        (node(files=["absent.csv"]), "absent.csv: No such file"),
        (node(files=["data\train.csv"]), "in a path write /"),
        *((node(files=[bad]), "below the inventory's own") for bad in ("../a", "/etc/a", "C:\\a", ".")),
        ({"nodes": 2 * node()["nodes"]}, "two nodes have the id 'a'"),
        ({"nodes": node()["nodes"] + node(id="b")["nodes"]}, "share the host 127.0.0.1"),
        ({"sensors": {"id": "probe"}}, "sensors: must be [[sensors]] tables"),
        ({"actuators": [{"id": "valve"}]}, "actuators[0].agent: is missing"),
        ({"actuators": sensor(inputs=["level"])["sensors"]}, "actuators[0]: unknown key 'inputs'"),
        *((sensor(agent=bad), "is no node's id") for bad in ("d", "+", "#", "a\ntopic #")),
        *((sensor(id=bad), "sensors[0].id:") for bad in ("a", "A", "operator", "../x", "a@sensor")),
        (sensor() | {"actuators": sensor()["sensors"]}, "actuators[0].id: 'probe' is taken"),
        *((sensor(inputs=[bad]), "is no input's name") for bad in ("#", "a/b", "a\ntopic #")),
        (sensor(inputs=[]), "sensors[0].inputs: must not be empty"),
    ],
)
def test_a_bad_inventory_is_explained(tmp_path: Path, change: dict[str, Any], message: str) -> None:
    with pytest.raises(InventoryError) as caught:
        deploy(tmp_path / "fleet.toml", content=tables(**change))
    assert message in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": ["aa"]}, "did you mean 'a'"),
        ({"revoke": ["operator"]}, "renew it instead"),
        ({"revoke": ["a"], "renew": ["a"]}, "contradict"),
        ({"revoke": ["a"], "uninstall": True}, "contradict"),
    ],
)
def test_bad_options_are_explained(tmp_path: Path, options: dict[str, Any], message: str) -> None:
    with pytest.raises(InventoryError, match=message):
        deploy(tmp_path / "fleet.toml", content=tables(), **options)


def test_the_example_inventory_loads_as_notepad_saves_it(tmp_path: Path) -> None:
    example = ROOT / "deploy/inventory.toml"
    (tmp_path / "fleet.toml").write_text(example.read_text(), "utf-8-sig", newline="\r\n")
    assert load(tmp_path / "fleet.toml") == load(example)


def test_each_host_gets_only_its_own_files_and_secrets(tmp_path: Path) -> None:
    for name in ("code/problem.py", "code/__pycache__/problem.pyc", "code/.env", "data/a.csv", "data/b.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    nodes = [
        {"id": "a", "host": "127.0.0.1", "files": ["data\\a.csv"]},
        {"id": "b", "host": "127.0.0.2", "files": ["data/b.csv"], "ssh": {"user": "other"}},
    ]
    credentials = stored(tmp_path / "fleet.credentials")
    a, b = plan.targets(inventory(files=["code"], nodes=nodes), tmp_path, ["broker", "a", "b"], credentials)
    assert (a.names, list(a.files)) == (["broker", "a"], ["code/problem.py", "data/a.csv"])
    assert (b.names, list(b.files), b.broker) == (["b"], ["code/problem.py", "data/b.csv"], None)
    assert (b.ssh.user, b.ssh.port) == ("other", 1)
    shipped = "".join([*a.broker.secrets.values(), *a.node.secrets.values()])
    assert [name for name, password in credentials.passwords.items() if password in shipped] == ["a"]
    assert credentials.authority.key not in shipped


def test_a_nodes_needs_add_to_the_fleets(tmp_path: Path) -> None:
    own = {"packages": ["smbus2 >=0.4,<1"], "groups": ["i2c"], "devices": ["/dev/i2c-1"]}
    nodes = [tables()["nodes"][0] | own, tables()["nodes"][1] | {"system_site_packages": False}]
    fleet = inventory(packages=["cvxpy[GLPK]"], system_site_packages=True, nodes=nodes)
    a, b = plan.targets(fleet, tmp_path, "ab", stored(tmp_path))
    assert (a.needs.packages, a.needs.system_site_packages) == (["cvxpy[GLPK]", "smbus2 >=0.4,<1"], True)
    assert (b.needs.packages, b.needs.system_site_packages) == (["cvxpy[GLPK]"], False)
    access = {
        "SupplementaryGroups=i2c",
        "DeviceAllow=/dev/i2c-1 rw",
        "DevicePolicy=closed",
        "PrivateDevices=yes",
    }
    assert (
        access - set(a.node.unit.splitlines())
        == access & set(b.node.unit.splitlines())
        == {"PrivateDevices=yes"}
    )


def test_a_mosquitto_with_plugins_gets_none_of_the_options_that_they_replace(tmp_path: Path) -> None:
    config = broker_files(inventory(), stored(tmp_path), "/x", Installation(plugins="/lib"))[CONFIG]
    assert [line for line in config.splitlines() if "_file" in line] == [
        "global_plugin /lib/mosquitto_password_file.so",
        "plugin_opt_password_file /x/passwords",
        "global_plugin /lib/mosquitto_acl_file.so",
        "plugin_opt_acl_file /x/acl",
    ]


@pytest.mark.parametrize("entry", ["fleet.credentials", "fleet.credentials/clients/probe"])
def test_the_credentials_folder_is_never_copied(tmp_path: Path, entry: str) -> None:
    stored(tmp_path / "fleet.credentials", sensor())
    with pytest.raises(InventoryError, match="secrets"):
        deploy(tmp_path / "fleet.toml", content=tables(files=[entry]))


def test_credentials_are_private_and_stable(tmp_path: Path) -> None:
    folder = tmp_path / "fleet.credentials"
    first, second = stored(folder), stored(folder)
    assert broker_files(inventory(), first, "/x") == broker_files(inventory(), second, "/x")
    assert len(set(second.passwords.values())) == 4
    assert resolve(None, folder / "operator.toml").password == first.passwords["operator"]
    assert {path.stat().st_mode & 0o777 for path in folder.iterdir()} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700
    assert first.passwords["a"] not in repr(first)


def test_a_revocation_lasts_until_a_renewal(tmp_path: Path) -> None:
    before = stored(tmp_path).passwords
    stored(tmp_path, revoke=["b"])
    assert list(stored(tmp_path).passwords) == ["a", "c", "operator"]
    after = stored(tmp_path, renew=["b", "operator"]).passwords
    assert [name for name in before if after[name] != before[name]] == ["b", "operator"]


def test_a_node_dropped_from_the_inventory_loses_its_password(tmp_path: Path) -> None:
    credentials = stored(tmp_path)
    credentials.update(inventory(**node()))
    assert list(credentials.passwords) == ["a", "operator"]


def test_a_sensors_folder_is_private_and_follows_its_credential(tmp_path: Path) -> None:
    folder, before = tmp_path / "clients/probe", stored(tmp_path).passwords

    def login() -> dict[str, Any]:
        return tomllib.loads((folder / "login.toml").read_text())

    credentials, first = stored(tmp_path, sensor()), login()
    assert credentials.passwords == before | {first["username"]: first["password"]}
    assert (first["host"], first["port"], first["topics"]) == ("127.0.0.1", 8883, ["flockopt/input/a/+"])
    assert (folder / first["ca"]).read_text() == credentials.authority.certificate
    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())} == {0}
    assert stored(tmp_path, sensor()).passwords == credentials.passwords
    assert stored(tmp_path, sensor(), revoke=["probe"]).passwords == before and not folder.exists()
    assert stored(tmp_path, sensor()).passwords == before
    stored(tmp_path, sensor(), renew=["probe"])
    second = login()["password"]
    assert second != first["password"]
    as_a_node = stored(tmp_path, node(id="probe")).passwords
    assert as_a_node["probe"] != second and not folder.exists()


def test_format_1_opens(tmp_path: Path) -> None:
    """Fleets in the field hold this. Never edit it to make the test pass."""
    (tmp_path / "fleet.json").write_text(
        '{"format": 1, "authority": {"certificate": "A", "key": "B"},'
        ' "broker": {"certificate": "C", "key": "D"}, "broker_name": "127.0.0.1",'
        ' "passwords": {"a": "1", "c": "2", "operator": "3"}, "revoked": ["b"]}'
    )
    credentials = stored(tmp_path)
    assert credentials.passwords == {"a": "1", "c": "2", "operator": "3"}
    assert (credentials.authority.certificate, credentials.broker.key) == ("A", "D")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 2}', "newer flockopt"),
        ('{"format": 1, "passwords": "s3cret"}', "damaged"),
        ("", "damaged"),
    ],
)
def test_an_unusable_store_is_reported_and_kept(tmp_path: Path, text: str, message: str) -> None:
    (tmp_path / "fleet.json").write_text(text)
    with pytest.raises(InventoryError, match=message) as caught:
        stored(tmp_path)
    assert "s3cret" not in str(caught.value)
    assert (tmp_path / "fleet.json").read_text() == text


@pytest.mark.parametrize("year", [1970, 2019, 2200])
def test_a_moved_broker_is_trusted_whatever_the_devices_clock(tmp_path: Path, year: int) -> None:
    authority = x509.load_pem_x509_certificate(stored(tmp_path).authority.certificate.encode())
    moved = Credentials.open(tmp_path, inventory(broker={"host": "new.local"}).broker)
    policy = PolicyBuilder().store(Store([authority])).time(datetime(year, 1, 1, tzinfo=UTC))
    certificate = x509.load_pem_x509_certificate(moved.broker.certificate.encode())
    assert policy.build_server_verifier(x509.DNSName("new.local")).verify(certificate, [])[-1] == authority


def test_the_wheel_holds_what_the_build_backend_would_pack() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = [ROOT / name for name in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]]
    archive = zipfile.ZipFile(io.BytesIO(wheel.own_wheel().content))
    sources = {path.relative_to(f.parent).as_posix() for f in folders for path in f.rglob("*.py")}
    assert {name for name in archive.namelist() if name.endswith(".py")} == sources
    assert not any(name.endswith(".pyc") for name in archive.namelist())
    shipped = zipfile.Path(archive, f"flockopt-{importlib.metadata.version('flockopt')}.dist-info/")
    distribution = importlib.metadata.PathDistribution(shipped)
    assert distribution.requires == importlib.metadata.requires("flockopt")
    assert distribution.entry_points["flockopt"].value == project["project"]["scripts"]["flockopt"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("text", [units.node_unit("a"), units.broker_unit(443)], ids=["node", "broker"])
def test_systemd_rates_the_units_as_hardened(tmp_path: Path, text: str) -> None:
    (tmp_path / "unit.service").write_text(text)
    command = ["systemd-analyze", "security", "--offline=true", "--threshold=25", tmp_path / "unit.service"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_unreachable_hosts_are_reported_and_gevent_stays_out_of_the_caller(tmp_path: Path) -> None:
    (tmp_path / "fleet.json").write_text(json.dumps(tables()))
    script = (
        "import json, sys, flockopt_deploy\n"
        "report = flockopt_deploy.deploy('fleet.toml', content=json.load(open('fleet.json')), dry_run=True)\n"
        "print([(host.names, host.error[:11]) for host in report.failed], 'gevent' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    failed = [(names, "unreachable") for names in (["broker", "a"], ["b"], ["c"])]
    assert (done.stdout, done.stderr) == (f"{failed} False\n", "")


def test_a_missing_extra_is_named(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(sys.modules, "pyinfra", None)
    with pytest.raises(DeployError, match=r"\[deploy\]"):
        deploy("fleet.toml")
