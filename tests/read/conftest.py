import pytest

import farflung as ff


@pytest.fixture
def read(tmp_path):
    """Read ``content`` from a file whose name says nothing about its format."""

    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ff.read_sites(path, **options)

    return read
