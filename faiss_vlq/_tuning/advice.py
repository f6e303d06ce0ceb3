"""What to tell a user whose recall no candidate reaches."""

import math

from faiss_vlq._tuning.trials import Trial
from faiss_vlq._tuning.validation import Validation

_MOST_RESULTS = 1024


def out_of_reach(best: Trial, validation: Validation, code_bytes: int) -> str:
    index, factory, reached = best.dial.index, best.factory, best.setting.recall
    # A point below what was reached, as another goal is judged on another number of queries.
    offer = max(math.floor(100 * reached + 1e-9) - 1, 1) / 100
    remedies = [f"ask for a recall of {offer:g} or less"]
    if code_bytes < index.d:
        remedies.append(f"allow more bytes, such as {min(2 * code_bytes, index.d)}")
    k = 2 * validation.k
    while k <= max(_MOST_RESULTS, 4 * validation.k):
        if (recall := validation.hits(index, k).mean()) >= validation.recall:
            remedies.append(f"take {k} results (R@{k} is {recall:.3f})")
            remedies.append(
                f'rank those exactly, by building "{factory},RFlat" with a k_factor of '
                f"{k // validation.k}, for {4 * index.d} more bytes a vector"
            )
            break
        k *= 2
    return (
        f"R@{validation.k} of {validation.recall:g} is out of reach with {code_bytes} bytes a "
        f"vector: the best found is {reached:.3f}, by {factory}. "
        f"What would help: {'; or '.join(remedies)}"
    )
