import numpy as np
import pytest

from faiss_vlq._training.schedule import schedule, visited_share


@pytest.mark.parametrize(("d", "n", "visited"), [(128, 900, 900), (768, 900, 300), (768, 50, 50)])
def test_a_pass_over_long_vectors_takes_a_share_of_them(d, n, visited):
    passes = list(schedule(n, 100, 4, visited_share(d)))
    rows = [np.unique(np.concatenate([rows for rows, _ in batches])) for batches in passes]
    assert [len(each) for each in rows] == 4 * [visited]
    assert len(np.unique(rows)) > n / 2
    assert passes[0][0][1] == 1 > 0.5 > passes[-1][-1][1] > 0
