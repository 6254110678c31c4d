from tests.deploy.tools import run


def test_hadolint_finds_nothing():
    assert run("hadolint", "--failure-threshold", "style", "docker/Dockerfile") == (0, "")
