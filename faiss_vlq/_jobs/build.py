"""Building an index, or one shard of it, from a file that need not fit in memory."""

from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np

from faiss_vlq._index_file import notes
from faiss_vlq._jobs import layers
from faiss_vlq._jobs.checkpoint import Checkpoint
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.plan import BuildPlan
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.shards import Shard, require_shardable
from faiss_vlq._vector_files import Source, StrPath, Vectors


def build_index(
    base: Vectors,
    output: StrPath,
    *,
    factory: str | None = None,
    metric: str | None = None,
    learn: Vectors | None = None,
    train_size: int | None = None,
    train_only: bool = False,
    trained: StrPath | None = None,
    shard: tuple[int, int] | None = None,
    gpu: bool = False,
    verbose: bool = False,
) -> faiss.Index:
    """Trains an index, streams `base` into it, writes it to `output` and returns it.

    `base` and `learn` are vector files or arrays, and a vector's id is its row. Without `factory`,
    one is chosen from the size and dimension. `metric` is "l2", "ip" or "cosine". Training takes
    `train_size` vectors from all over `learn`, or `base`. A build from files that was killed goes
    on from `output`.checkpoint.

    To build in parts, stop after training with `train_only`. Then give that file as `trained`,
    with `shard=(i, n)`, to write the i-th of n shards, from 0, into the folder `output`.
    """
    if train_only and (trained or shard):
        raise ValueError("--train-only adds no vectors, so it takes no --trained or --shard")
    if shard and not trained:
        raise ValueError("shards share one training: run --train-only, and give that as --trained")
    plan = BuildPlan(base, factory, metric, learn, train_size, trained)
    progress, output, device = Progress(verbose), Path(output), 0 if gpu else None
    progress.say(plan.summary)
    if shard:
        return build_shard(plan, plan.index, output, *shard, device, progress)

    check_output(output, *plan.inputs)
    rows = range(0 if train_only else plan.base.n)
    checkpoint = Checkpoint(output, plan.job(rows), progress)
    index = resume_or_train(plan, checkpoint, device, progress)
    index = _fill(index, plan.base, rows, checkpoint, progress)
    notes.save(index, output)
    checkpoint.discard()
    return index


def build_in_memory(plan: BuildPlan, progress: Progress) -> faiss.Index:
    """The plan's index, trained if need be and filled, with no file and no checkpoint."""
    nowhere = Checkpoint(Path("unused"), None, progress)
    index = resume_or_train(plan, nowhere, None, progress)
    return _fill(index, plan.base, range(plan.base.n), nowhere, progress)


def resume_or_train(
    plan: BuildPlan, checkpoint: Checkpoint, device: int | None, progress: Progress
) -> faiss.Index:
    index = _place(checkpoint.resume() or plan.index, device)
    if not index.is_trained:
        plan.train(index, progress)
        checkpoint.save(index)
    return index


def build_shard(
    plan: BuildPlan,
    trained: faiss.Index,
    folder: Path,
    number: int,
    count: int,
    device: int | None,
    progress: Progress,
    poll: Callable[[], None] = lambda: None,
) -> faiss.Index:
    require_shardable(trained)
    base = plan.base
    shard = Shard(number, count, base.n, base.fingerprint(), layers.fingerprint(trained))
    make_folder(folder)
    path = folder / shard.file_name
    check_output(path, *plan.inputs)
    job = plan.job(shard.rows)
    note = shard.note(job)
    checkpoint = Checkpoint(path, job and f"{job} {shard.training}", progress)

    # Running the whole job again must not cost the shards that were finished.
    if job and (index := _finished(path, note)):
        progress.say(f"{path} is already built")
    else:
        index = _place(checkpoint.resume() or trained, device)
        index = _fill(index, base, shard.rows, checkpoint, progress, poll)
        notes.save(index, path, note)
    checkpoint.discard()
    return index


def make_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: it is a file, and shards are written into a folder")
    folder.mkdir(parents=True, exist_ok=True)


def _finished(path: Path, note: notes.Note) -> faiss.Index | None:
    try:
        return notes.load(path) if notes.read_note(path) == note else None
    except (FileNotFoundError, ValueError):
        return None


def _place(index: faiss.Index, device: int | None) -> faiss.Index:
    return index if device is None else layers.to_gpu(index, device)


def _fill(
    index: faiss.Index,
    base: Source,
    rows: range,
    checkpoint: Checkpoint,
    progress: Progress,
    poll: Callable[[], None] = lambda: None,
) -> faiss.Index:
    """Adds those of `rows` that the index does not hold yet, and returns it on the CPU."""
    # Flat, HNSW and refining indexes take no ids, and number from 0 by themselves.
    with_ids = rows.start or any(isinstance(x, faiss.IndexIDMap) for x in layers.layers(index))
    with progress.counting("added", index.ntotal, len(rows)) as update:
        for start, batch in base.batches(rows[index.ntotal :]):
            poll()
            if with_ids:
                index.add_with_ids(batch, np.arange(start, start + len(batch)))
            else:
                index.add(batch)
            if index.ntotal < len(rows) and checkpoint.is_due():
                checkpoint.save(index)
            update(index.ntotal)
    return layers.to_cpu(index)
