import signal

import pytest

from tests.run.cases import BY_NAME, Spy, assert_same

RV = BY_NAME["rv"]


def test_ctrl_break_saves_and_exits_with_the_best_so_far(tmp_path, monkeypatch):
    if not hasattr(signal, "SIGBREAK"):
        monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    number, path = signal.SIGBREAK, tmp_path / "state.pt"
    spy = Spy(100, lambda: signal.getsignal(number)(number, None))
    with pytest.raises(SystemExit, match=str(128 + number)) as caught:
        RV.minimize(RV.problem(spy), checkpoint=path)
    assert caught.value.result.evaluations == spy.evaluations
    assert_same(caught.value.result, RV.minimize(checkpoint=path, max_evals=1))
    assert signal.getsignal(number) is signal.SIG_DFL
