from flockopt.runtime.node.health import Health


def test_under_voltage_is_read_from_the_hardware_monitor_of_current_kernels(tmp_path):
    health = Health(tmp_path)
    assert health.read()["throttled"] is None
    for number, (name, alarm) in enumerate([("cpu_thermal", 1), ("rpi_volt", 0)]):
        (monitor := tmp_path / f"sys/class/hwmon/hwmon{number}").mkdir(parents=True)
        (monitor / "name").write_text(f"{name}\n")
        (monitor / "in0_lcrit_alarm").write_text(f"{alarm}\n")
    assert health.read()["throttled"] == 0
    (monitor / "in0_lcrit_alarm").write_text("1\n")
    assert health.read()["throttled"] == 1
