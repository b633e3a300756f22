from pathlib import Path

import yaml

from tests.support.commands import EXAMPLES, ROOT


def test_the_committed_files_are_what_the_command_writes(shell):
    shell.run("compose")
    for name in ("docker-compose.yml", "compose/scenario.toml", "Dockerfile"):
        assert Path("deployment", name).read_text() == (ROOT / name).read_text()


def test_any_scenario_gets_a_service_and_a_volume_for_each_station(shell):
    shell.run("compose", EXAMPLES / "munich.toml", "--set=name=${HOME}: {x}\n- y")
    text = Path("deployment/docker-compose.yml").read_text()
    assert "HOME" not in text
    services = {
        name: service
        for name, service in yaml.safe_load(text)["services"].items()
        if "profiles" not in service
    }
    assert list(services) == ["setup", "coordinator", *(f"station-{m}" for m in range(7))]
    assert [name for name, service in services.items() if "build" in service] == ["setup"]
    assert not any("ports" in service for service in services.values())
    assert services["station-6"]["volumes"] == ["station-6:/own:ro", "air:/air:ro"]
    assert Path("deployment/compose/channels.npz").exists()


def test_the_live_profile_publishes_its_page_on_loopback_alone(shell):
    shell.run("compose", "--set=backhaul.topology=star", "--algorithms=icbf")
    services = yaml.safe_load(Path("deployment/docker-compose.yml").read_text())["services"]
    live = {name: each for name, each in services.items() if each.get("profiles") == ["live"]}
    assert len(live) == 1 + 2 + 4
    assert set(live["live"]["depends_on"]) == {"setup", *live} - {"live"}
    (port,) = (port for each in services.values() for port in each.get("ports", ()))
    assert port.startswith("127.0.0.1:")
    assert "backhaul" not in live["live"]["networks"]


def test_nothing_of_the_users_is_overwritten(shell):
    Path("README.md").write_text("mine")
    assert "not a deployment's" in shell.run("compose", "--out=.", "--overwrite", status=2).stderr
    shell.run("compose")
    assert "--overwrite" in shell.run("compose", status=2).stderr
    shell.run("compose", "--overwrite")


def test_the_live_profile_has_a_coordinator_for_the_baseline_of_free_sites(shell):
    shell.run("compose", EXAMPLES / "nr.toml", "--algorithms=lean-bf")
    services = yaml.safe_load(Path("deployment/docker-compose.yml").read_text())["services"]
    command = services["live"]["command"]
    assert "--algorithms=lean-bf,selfish,site-bf" in command
    assert sum(word.startswith("--coordinator=") for word in command) == 3
