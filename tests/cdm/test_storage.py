import io
import json
import pickle
import zipfile

import numpy as np
import pytest

from cdm import CDM
from tests.worker.golden import GOLDEN


@pytest.fixture
def saved(tmp_path):
    CDM().fit(np.random.default_rng(0).normal(size=(256, 2)), ["a"] * 256).save(tmp_path / "monitor")
    return tmp_path / "monitor"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in (members | {name: change(members[name])}).items():
            archive.writestr(member, data)


def test_a_later_version_is_refused_with_the_fix(saved):
    rewrite(saved, "monitor.json", lambda data: json.dumps(json.loads(data) | {"version": 4}))
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        CDM.load(saved)


def test_a_cut_file_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-30])
    with pytest.raises(ValueError, match="not a saved monitor, or is damaged"):
        CDM.load(saved)


def test_a_cut_on_a_feature_that_does_not_exist_never_reaches_the_kernel(saved):
    rewrite(saved, "0/model", lambda data: np.float64(1e6).tobytes() + data[8:])
    with pytest.raises(ValueError, match="impossible values"):
        CDM.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        CDM().save(saved)
    assert (list(saved.parent.iterdir()), saved.read_bytes()) == ([saved], before)


def version_of(monitor):
    with zipfile.ZipFile(io.BytesIO(monitor.__getstate__())) as archive:
        return json.loads(archive.read("monitor.json"))["version"]


def test_only_a_monitor_that_needs_it_has_a_later_version():
    X, y = np.random.default_rng(0).normal(size=(300, 2)), ["a"] * 300
    assert version_of(CDM(detector="combined").fit(X, y)) == 1
    newer = [CDM(detector="ranks"), CDM(window=10), CDM(min_shift=0.1), CDM().fit(X, y, predictions=y)]
    assert set(map(version_of, newer)) == {2}
    newest = [CDM(share_change=2), CDM(unlabelled="watch"), CDM(window=10, breaks=True)]
    assert set(map(version_of, newest)) == {3}


def test_a_pickle_holds_the_saved_format_and_no_class_of_the_engine(saved):
    data = pickle.dumps(CDM.load(saved))
    assert saved.read_bytes() in data
    assert b"engine" not in data
    assert pickle.loads(data).status() == CDM.load(saved).status()


def test_damage_to_any_part_is_refused_or_harmless(tmp_path):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=900) + 9 * (np.arange(900) > 500), rng.choice(["a", "b", ""], 900)])
    y, refused = np.zeros(900), 0
    for window in (None, 300):
        monitor = CDM(detector="ranks", window=window)
        first = slice(553 if window else 503)
        monitor.update(X[first], y[first], predictions=y[first])
        for _ in range(300):
            monitor.save(path := tmp_path / "monitor")
            with zipfile.ZipFile(path) as archive:
                name = rng.choice([info.filename for info in archive.infolist()[1:] if info.file_size >= 8])
            value = rng.choice(
                [np.float64(np.nan), np.float64(-1), np.float64(1e300), np.float64(70)]
            ).tobytes()
            value = value if rng.random() < 0.5 else rng.bytes(8)

            def damaged(data, value=value):
                at = 8 * rng.integers(len(data) // 8)
                return data[:at] + value + data[at + 8 :]

            rewrite(path, name, damaged)
            try:
                loaded = CDM.load(path)
            except ValueError:
                refused += 1
            else:
                loaded.update(X[503:], y[503:], predictions=y[503:])
                assert loaded.status()
    assert 100 < refused < 600


def golden_stream(rows):
    """No random generator has a say in it. From row 1,500, class `b` is commoner, and is never predicted."""
    scrambled = np.array([[pow(3 * n + j + 2, 65537, 1_000_003) % 100 for j in range(3)] for n in rows])
    is_late = np.array(rows) >= 1500
    y = np.where(scrambled[:, 2] < np.where(is_late, 60, 20), "b", "a").astype(object)
    predictions = np.where(is_late, "a", y)
    y[scrambled[:, 2] > 90] = None
    return {"X": scrambled[:, :2], "y": y, "predictions": predictions, "versions": 1 + is_late}


GOLDEN_V3 = GOLDEN / "v3" / "monitor.zip"
V3 = {"detector": "ranks", "reference_size": 32, "window": 300, "min_shift": 0.5, "breaks": True}
V3 |= {"unlabelled": "watch", "error_target": 0.1, "error_budget": 100, "share_change": 2}


def test_a_saved_monitor_of_version_3_goes_on_where_it_stood():
    loaded, fresh = CDM.load(GOLDEN_V3), CDM(**V3)
    fresh.update(**golden_stream(range(1600)))
    assert (repr(loaded), loaded.model_status()) == (repr(fresh), fresh.model_status())
    alerts = loaded.update(**golden_stream(range(1600, 3000)))
    assert alerts == fresh.update(**golden_stream(range(1600, 3000)))
    assert {"budget", "shares"} <= {alert.kind for alert in alerts}
