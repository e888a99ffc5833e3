import pytest
from cluster_tasks import loopback_client


@pytest.fixture(scope="session")
def cluster_client():
    with loopback_client(2, processes=True, memory_limit="2GB") as client:
        yield client


@pytest.fixture
def client(cluster_client):
    """Two worker processes, also after a test has killed one."""
    cluster_client.wait_for_workers(2, timeout=120)
    return cluster_client
