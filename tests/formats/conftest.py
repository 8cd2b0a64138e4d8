import pytest

import bayesfrac as bf


@pytest.fixture
def read(tmp_path):
    def read(text, name="table.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return bf.read(tmp_path / name, **options)

    return read
