"""What typical queries gain when queries are unlike the base.

  python benchs/unlike_queries.py states-gpt2 --metric ip

The first 1,000 queries are measured on. The others are given to training as the typical ones.
"""

import _common
import faiss
import numpy as np

from faiss_vlq import SearchParametersIVFVLQ
from faiss_vlq._benchmark import markdown_table
from faiss_vlq._jobs.build.factory_choice import choose_factory
from faiss_vlq._recall import Measure

MEASURE, UNSEEN, TARGETS = Measure(10, 10), 1000, (0.9, 1)


def main() -> None:
    data = _common.load(_common.dataset_parser(__doc__, queries=3000).parse_args())
    base, key = np.vstack(list(data.batches())), choose_factory(len(data.base), data.d, sq_bits=4)
    unseen, typical = np.split(data.queries, [UNSEEN])
    rows = []
    for count in 0, len(typical):
        index = faiss.index_factory(data.d, key, data.faiss_metric)
        index.train(base, xq_train=typical if count else None)
        index.add(base)
        row = [f"{count:,}"]
        for target in TARGETS:
            params = SearchParametersIVFVLQ(target_recall=target)
            found = index.search(unseen, MEASURE.k, params=params)[1]
            row.append(f"{MEASURE(found, data.neighbours[:UNSEEN]):.3f}")
        rows.append(row)
    print(markdown_table(["typical queries", *(f"at a target of {t}" for t in TARGETS)], rows))
    print(f"\n{MEASURE} of {key}")


if __name__ == "__main__":
    main()
