import pytest


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def saved():
    def save(frame, name="history.csv"):
        frame.to_csv(name, index=False)
        return name

    return save
