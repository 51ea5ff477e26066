import pytest

from tests.live import Site


@pytest.fixture
def sites(broker, tmp_path):
    """Makes sites on the shared broker, and ends their processes afterwards."""
    made = []

    def make(settings="", partitions=2, bootstrap=broker.bootstrap):
        made.append(Site(bootstrap, tmp_path / str(len(made)), settings, partitions))
        return made[-1]

    yield make
    for site in made:
        site.close()
