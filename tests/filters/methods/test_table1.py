import pytest

import eaad


@pytest.mark.parametrize("kind", ["gaussian", "rician", "salt-pepper"])
def test_seven_steps_come_within_8_percent_of_the_papers_mse(shared, kind, monkeypatch, request):
    monkeypatch.syspath_prepend(request.config.rootpath)  # the benchmarks are not installed
    from benchmarks.common import BRAINWEB
    from benchmarks.reproduce import _table1

    clean = eaad.read(shared / "data" / BRAINWEB).data
    noisy = _table1.corrupt(clean, kind)
    assert _table1.score(clean, noisy).mse == pytest.approx(_table1.PAPER["noisy"][kind][0], rel=0.01)
    assert _table1.score(clean, eaad.diffuse(noisy, iters=7)).mse <= 1.08 * _table1.PAPER["eaad"][kind][0]
