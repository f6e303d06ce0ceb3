"""What to tell a user whose recall no candidate reaches."""

import math

from faiss_vlq._recall import Measure, Validation
from faiss_vlq._tuning.trials import Trial

_MOST_RESULTS = 1024


def out_of_reach(best: Trial, validation: Validation, recall: float, code_bytes: int) -> str:
    index, measure, reached = best.index, validation.measure, best.point.recall
    # A point below what was reached, as another goal is judged on another number of queries.
    offer = max(math.floor(100 * reached + 1e-9) - 1, 1) / 100
    remedies = [f"ask for a recall of {offer:g} or less"]
    if code_bytes < 2 * index.d:  # a byte a dimension for each code
        remedies.append(f"allow more bytes, such as {2 * min(code_bytes, index.d)}")
    k = 2 * measure.k
    while k <= max(_MOST_RESULTS, 4 * measure.k):
        found = index.search(validation.queries, k + validation.k - measure.k)[1]
        if (wider := validation.assured_recall(found)) >= recall:
            remedies.append(f"take {k} results ({Measure(measure.neighbours, k)} is {wider:.3f})")
            remedies.append(
                f'rank those exactly, by building "{best.factory},RFlat" and searching with a '
                f"k_factor of {k // measure.k}, for {4 * index.d} more bytes a vector"
            )
            break
        k *= 2
    return (
        f"{measure} of {recall:g} is out of reach with {code_bytes} bytes a vector: the most "
        f"that can be assured is {max(reached, 0):.3f}, by {best.factory}, on {validation}. "
        f"What would help: {'; or '.join(remedies)}"
    )
