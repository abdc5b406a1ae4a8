import pytest

from hamsi_cy import read_entries


@pytest.fixture
def read_text(tmp_path):
    def read_text(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_entries(path, **options)

    return read_text
