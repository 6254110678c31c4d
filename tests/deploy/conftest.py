import pytest

from tests.deploy.chart import Helm
from tests.integration.conftest import bootstrap, cdm, kafka  # noqa: F401


@pytest.fixture(scope="session")
def helm():
    helm = Helm()
    with helm.process:
        yield helm
