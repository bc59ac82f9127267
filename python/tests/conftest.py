import pytest


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_configure(config):
    # A test that expects a note or a warning says so.
    config.addinivalue_line("filterwarnings", "error")
