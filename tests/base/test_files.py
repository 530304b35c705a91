import os
from pathlib import Path

import pytest

import torchgomea as tg
from tests.run.cases import BY_NAME, assert_same
from torchgomea.base import files

RV = BY_NAME["rv"]


@pytest.fixture
def refusals(monkeypatch):
    """Renames fail as on Windows while this list lasts, one item for each."""
    left, rename = [], Path.replace

    def replace(draft, target):
        if left and left.pop():
            raise PermissionError(13, "Access is denied")
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(files, "_RENAME_PAUSES", [0] * len(files._RENAME_PAUSES))
    return left


def test_a_rename_that_is_refused_for_a_moment_is_tried_again(refusals, tmp_path):
    result = RV.minimize(max_evals=50)
    refusals += [True] * 3
    result.save(tmp_path / "result.npz")
    assert_same(tg.Result.load(tmp_path / "result.npz"), result)
    assert list(tmp_path.iterdir()) == [tmp_path / "result.npz"]


def test_a_result_that_cannot_be_renamed_is_kept_and_named(refusals, tmp_path):
    result, path = RV.minimize(max_evals=50), tmp_path / "result.json"
    path.write_text("earlier")
    refusals += [True] * 100
    with pytest.raises(PermissionError, match="Access is denied") as caught:
        result.save(path)
    assert path.read_text() == "earlier"
    Path(str(caught.value).rpartition("kept as ")[2]).rename(path)
    assert_same(tg.Result.load(path), result)


def test_a_checkpoints_draft_stays_until_a_later_one_is_complete(refusals, tmp_path, monkeypatch):
    path = tmp_path / "state.pt"
    refusals += [True] * 100
    for budget in (50, 100, 150):
        with pytest.warns(UserWarning, match="kept as") as caught:
            result = RV.minimize(checkpoint=path, max_evals=budget)
        [draft] = tmp_path.iterdir()
        assert str(caught[0].message).endswith(str(draft))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: os.close(-1))
        with pytest.warns(UserWarning, match="could not save"):
            RV.minimize(checkpoint=path, max_evals=200)
    assert list(tmp_path.iterdir()) == [draft]
    draft.rename(path)
    refusals.clear()
    assert_same(RV.minimize(checkpoint=path, max_evals=1), result)
    assert list(tmp_path.iterdir()) == [path]
