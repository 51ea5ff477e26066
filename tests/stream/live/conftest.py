import pytest

from tests.live import Desk


@pytest.fixture
def desks(broker, tmp_path):
    """Makes desks on the shared broker, and ends their processes afterwards."""
    made = []

    def make(settings="", partitions=2, bootstrap=broker.bootstrap):
        made.append(Desk(bootstrap, tmp_path / str(len(made)), settings, partitions))
        return made[-1]

    yield make
    for desk in made:
        desk.close()
