"""The image is not built in tests. These hold its files to their schemas and to each other."""

import re
import shutil
import tomllib

import yaml
from typer.main import get_command

from mediasched.cli.app import build_app
from mediasched.orchestration.deployment import SITES_VARIABLE
from mediasched.service.options import BOOK_KEY, PAGE_KEY, TOKEN_SECRET
from mediasched.site.settings import Site
from tests.servers import BIN, ROOT, command

COMPOSE, DOCKERFILE = ROOT / "docker/compose.yaml", ROOT / "docker/Dockerfile"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def test_the_files_pass_their_linters():
    assert "ok" in command(BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)
    assert command(BIN / "hadolint", DOCKERFILE) == ""


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_every_variable_gets_a_fresh_value(tmp_path):
    def written(name):
        (folder := tmp_path / name).mkdir()
        command("sh", shutil.copy(ROOT / "docker/make-env.sh", folder), tmp_path)
        return dict(re.findall(r"^(\w+)=(.*)", (folder / ".env").read_text(), re.MULTILINE))

    (tmp_path / "harbour post").mkdir()
    (tmp_path / "harbour post/site.toml").touch()
    one, other = written("one"), written("other")
    of_the_service = {"SITE", "PAGE_KEY", "BOOK_KEY", "TOKEN_SECRET"}  # which an earlier .env lacks
    expected = {(name, ":-" if name in of_the_service else ":?") for name in one}
    assert set(re.findall(r"\$\{(\w+)(:?.)", COMPOSE.read_text())) == expected
    assert one["SITE"] == '"harbour post"'
    assert {name for name in one if one[name] == other[name]} == {"SITES", "SITE", "USER_ID"}


def test_the_files_name_what_exists():
    hosts = re.findall(r"(?://|@)([a-z-]+):\d+", COMPOSE.read_text())
    awaited = [name for service in SERVICES.values() for name in service.get("depends_on", [])]
    assert {"postgres", "spark-master", "api-server", "redis"} <= {*hosts, *awaited} <= SERVICES.keys()
    copied = [
        name for line in re.findall(r"^COPY (.*) \S+$", DOCKERFILE.read_text(), re.MULTILINE) for name in line.split()
    ]
    admitted = re.findall(r"^!(.*)", (ROOT / "docker/Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert copied == admitted
    assert all((ROOT / name).exists() for name in copied)
    mounted = re.search(rf"{SITES_VARIABLE}=(\S+)", DOCKERFILE.read_text())[1]
    assert all(mounted in SERVICES[name]["volumes"][0] for name in ("scheduler", "dag-processor", "spark-worker"))


def test_the_guide_s_settings_lead_a_site_to_the_cluster_and_the_redis():
    guide = (ROOT / "docs/deployment.md").read_text("utf-8").partition("## Docker")[2]
    site = Site.model_validate(
        tomllib.loads(re.search(r"```toml\n(.*?)```", guide, re.DOTALL)[1]) | {"timezone": "UTC"}
    )
    assert site.spark.master in SERVICES["spark-worker"]["command"]
    url = SERVICES["scheduler"]["environment"][re.fullmatch(r"\$\{(\w+)\}", site.serving.redis)[1]]
    assert url == f"redis://:{SERVICES['redis']['command'][-1]}@redis:6379/0"


def test_the_service_gets_the_options_and_the_variables_that_the_command_reads():
    service = SERVICES["serve"]
    arguments = service["command"][2:]
    options = get_command(build_app()).commands["serve"].make_context("serve", arguments).params
    assert service["ports"] == [f"127.0.0.1:{options['port']}:{options['port']}"]
    assert service["environment"].keys() == {PAGE_KEY, BOOK_KEY, TOKEN_SECRET, "MEDIASCHED_REDIS", "REDIS_URL"}
    assert service["environment"]["REDIS_URL"] == SERVICES["scheduler"]["environment"]["REDIS_URL"]


def test_one_service_builds_the_image_and_none_pulls_it():
    own = [service for service in SERVICES.values() if service["image"] == "mediasched:local"]
    assert [service["pull_policy"] for service in own if "build" in service] == ["build"]
    assert {service["pull_policy"] for service in own if "build" not in service} == {"never"}


def test_the_executors_in_the_manual_fit_the_workers():
    arguments = SERVICES["spark-worker"]["command"]
    worker = int(arguments[arguments.index("--memory") + 1].removesuffix("g"))
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/**/*.md"))
    assert max(map(int, re.findall(r'"spark.executor.memory" = "(\d+)g"', manual))) <= worker
