import pytest

from tests.worker.registry import StandInRegistry
from worker.settings import Settings


@pytest.fixture
def registry():
    with StandInRegistry() as registry:
        yield registry


@pytest.fixture
def flat(registry):
    """Settings for flat records of this registry."""
    return Settings(arl0=1000, features_field=".", label_field="y", schema_registry_url=registry.url)
