"""A real Airflow and a real Alertmanager on loopback. Both are installed into .cache on first use."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

from tests.broker.ports import reserve_port
from tests.integration.processes import ROOT
from tests.integration.waiting import wait_for

AIRFLOW_VERSION = "3.3.2"
AIRFLOW_LOGIN = {"username": "cdm", "password": "only-for-this-check"}
_CACHE = ROOT / ".cache"
_START_S = 600

# Its one task writes the alerts that it was given to a file.
_DAG = """
import json, os
from airflow.sdk import dag, task

@dag(is_paused_upon_creation=False)
def retrain():
    @task
    def keep_alerts(dag_run=None):
        with open(os.path.join(os.environ["AIRFLOW_HOME"], "alerts.json"), "w") as file:
            json.dump(dag_run.conf["alerts"], file)

    keep_alerts()

retrain()
"""


def call(url, body=None, token=None):
    """The JSON answer to a GET, or to a POST of `body`."""
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    request = urllib.request.Request(url, body and json.dumps(body).encode(), headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as answer:
        return json.load(answer)


@contextlib.contextmanager
def airflow(home):
    """Yields the host and port of an Airflow with an API server, a scheduler, and the DAG `retrain`."""
    scripts, port = _install_airflow(), reserve_port()
    (home / "dags").mkdir()
    (home / "dags" / "retrain.py").write_text(_DAG)
    (home / "passwords.json").write_text(json.dumps({AIRFLOW_LOGIN["username"]: AIRFLOW_LOGIN["password"]}))
    env = {
        "PATH": f"{scripts}{os.pathsep}{os.defpath}",
        "HOME": str(home),
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__API__BASE_URL": f"http://127.0.0.1:{port}",
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__PARALLELISM": "1",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": f"{AIRFLOW_LOGIN['username']}:admin",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(home / "passwords.json"),
    }
    for step in (["db", "migrate"], ["dags", "reserialize"]):
        done = subprocess.run([scripts / "airflow", *step], env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    api_server = [scripts / "airflow", "api-server", "--host", "127.0.0.1", "--port", port, "--workers", 1]
    with (
        _running(api_server, home / "api.log", f"http://127.0.0.1:{port}/api/v2/version", env),
        # Its server of logs would listen on every interface.
        _running([scripts / "airflow", "scheduler", "--skip-serve-logs"], home / "scheduler.log", None, env),
    ):
        yield f"127.0.0.1:{port}"


@contextlib.contextmanager
def alertmanager(home, webhook_url):
    """Yields the host and port of an Alertmanager that notifies `webhook_url` of each alert."""
    host = f"127.0.0.1:{reserve_port()}"
    config = {
        "route": {"receiver": "check", "group_by": ["id"], "group_wait": "0s"},
        "receivers": [{"name": "check", "webhook_configs": [{"url": webhook_url}]}],
    }
    (home / "config.yml").write_text(json.dumps(config))
    flags = [f"--config.file={home / 'config.yml'}", f"--storage.path={home}", f"--web.listen-address={host}"]
    program = _install_alertmanager()
    command = [program, *flags, "--cluster.listen-address="]
    with _running(command, home / "alertmanager.log", f"http://{host}/api/v2/status", {}, program.parent):
        yield host


@contextlib.contextmanager
def _running(command, log, ready_url, env, cwd=None):
    with log.open("w") as file:
        streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        process = subprocess.Popen(list(map(str, command)), env=env, cwd=cwd, process_group=0, **streams)

    def is_ready():
        assert process.poll() is None, log.read_text(errors="replace")[-4000:]
        with contextlib.suppress(OSError):
            return ready_url is None or call(ready_url)

    try:
        wait_for(is_ready, f"{log.stem} to start", _START_S)
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _install_airflow():
    """Returns the scripts folder of a virtual environment of its own, as Airflow pins many packages."""
    venv = _CACHE / f"airflow-{AIRFLOW_VERSION}"
    if not (venv / ".ready").exists():
        package = f"apache-airflow=={AIRFLOW_VERSION}"
        uv = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        subprocess.run([sys.executable, "-m", "venv", "--clear", venv], check=True)
        install = [uv, "pip", "install", "--python", venv] if uv else [venv / "bin" / "pip", "install"]
        subprocess.run([*install, "--quiet", package], check=True)
        (venv / ".ready").touch()
    return venv / "bin"


def _install_alertmanager():
    """Returns the program on PATH, or else unpacks Debian's. Installing it would start a server."""
    if found := shutil.which("alertmanager") or shutil.which("prometheus-alertmanager"):
        return Path(found)
    program = _CACHE / "alertmanager" / "prometheus-alertmanager"
    if not program.exists():
        assert shutil.which("apt-get"), "put Prometheus's alertmanager on PATH"
        with tempfile.TemporaryDirectory() as folder:
            Path(folder).chmod(0o777)  # apt downloads as a user of its own
            (Path(folder) / "lists" / "partial").mkdir(parents=True)
            apt = ["apt-get", "-qq", "-o", f"Dir::State::Lists={folder}/lists"]
            apt += ["-o", "Dir::Cache::pkgcache=", "-o", "Dir::Cache::srcpkgcache="]
            subprocess.run([*apt, "update"], check=False)  # an unrelated source may be down
            subprocess.run([*apt, "download", program.name], cwd=folder, check=True)
            subprocess.run(["dpkg-deb", "--extract", *Path(folder).glob("*.deb"), folder], check=True)
            shutil.copytree(
                Path(folder) / "usr" / "share", program.parent / "usr" / "share", dirs_exist_ok=True
            )
            built = (Path(folder) / "usr" / "bin" / program.name).read_bytes()
        # Debian's build reads its templates from a fixed path, which becomes a relative one in this copy.
        program.write_bytes(built.replace(b"/usr/share/prometheus/", b"usr//share/prometheus/"))
        program.chmod(0o755)
    return program
