"""Building an index, or one shard of it, from a file that need not fit in memory."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._index_file import notes
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.build.calibration import trained_and_measured
from faiss_vlq._jobs.build.checkpoint import Checkpoint
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.build.plan import BuildPlan
from faiss_vlq._jobs.build.stream import fill_from_stream
from faiss_vlq._jobs.filling import append_strings, fill
from faiss_vlq._jobs.ids.unique import check_ids
from faiss_vlq._jobs.output_checks import check_folder, check_output
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.shards import Shard, require_shardable
from faiss_vlq._jobs.stored import IdType, StoredIndex
from faiss_vlq._jobs.upkeep import problems
from faiss_vlq._vector_files import IdKind, IdList, StrPath, Vectors
from faiss_vlq._vector_files.stream import Batches, is_stream


def build_index(
    base: Vectors | Batches,
    output: StrPath,
    *,
    factory: str | None = None,
    metric: str | None = None,
    column: str | None = None,
    id_column: str | None = None,
    ids: IdList | None = None,
    id_type: IdKind | None = None,
    recall: float | None = None,
    queries: Vectors | None = None,
    links: int | None = None,
    learn: Vectors | None = None,
    train_size: int | None = None,
    train_only: bool = False,
    trained: StrPath | None = None,
    shard: tuple[int, int] | None = None,
    gpu: bool = False,
    force: bool = False,
    verbose: bool = False,
) -> faiss.Index:
    """Trains an index, streams `base` into it, writes it to `output` and returns it.

    `base`, `queries` and `learn` are vector files, folders of parts or arrays. `column` says where
    the vectors are, if the file leaves a doubt. A vector's id is its row, or the integer or string
    in `id_column`, or its entry in `ids`, a list or a file. `id_type` is "int" or "string", where
    digits could be either. The returned index itself knows strings only by their rows.

    Without `factory`, one is chosen, and its 10-recall@10 is measured. `recall` is the one to
    reach, by default 0.9 for embeddings; it is saved as the index's target_recall. The model is
    fitted to `queries`, if they are given, and measured on others of them. `links` is the `n` of
    `make_links`, which is called at the end.

    `metric` is "l2", "ip" or "cosine". Training takes `train_size` vectors from all over `learn`,
    or `base`. A build from files that was killed goes on from `output`.checkpoint. Only with
    `force` may `output` replace a file of vectors.

    `base` may also be a pipe, "-" for standard input, or an iterable of arrays or of (array, ids)
    pairs. It is read once, so it needs `learn` or `trained`.

    To build in parts, stop after training with `train_only`. Then give that file as `trained`,
    with `shard=(i, n)`, to write the i-th of n shards, from 0, into the folder `output`. A pipe or
    an iterable then holds only that shard's vectors, and needs integer ids.
    """
    if train_only and (trained or shard):
        raise ValueError("--train-only adds no vectors, so it takes no --trained or --shard")
    if train_only and links:
        raise ValueError("--train-only adds no vectors to link; give --links to the later builds")
    if shard and not trained:
        raise ValueError("shards share one training: run --train-only, and give that as --trained")
    progress, output, device = Progress(verbose), Path(output), 0 if gpu else None
    if shard:
        check_folder(output)
    else:
        check_output(output, base, learn, queries, ids, trained, force=force)
    options = BuildOptions(
        factory=factory,
        metric=metric,
        column=column,
        id_column=id_column,
        ids=ids,
        id_type=id_type,
        recall=recall,
        queries=queries,
        links=links,
        learn=learn,
        train_size=train_size,
        trained=trained,
    )
    if is_stream(base):
        if train_only:
            raise ValueError("a pipe or an iterable takes no --train-only; train on a file")
        return _build_from_stream(base, output, options, shard, device, progress)
    plan = BuildPlan(cast(Vectors, base), options)
    plan.announce(progress)
    if shard and plan.training:
        job = ShardJob(plan, output, *shard, progress)
        return job.run(plan.index, plan.training, device).index

    rows = range(0 if train_only else plan.base.n)
    checkpoint = Checkpoint(output, plan.jobs(rows), progress)
    stored_as = "row" if train_only else check_ids(plan.base)
    index = resume_or_train(plan, checkpoint, device, progress)
    stored = complete(plan, index, rows, stored_as, progress, checkpoint)
    stored.save(output)
    checkpoint.discard()
    return stored.index


def _build_from_stream(
    base: StrPath | Batches,
    output: Path,
    options: BuildOptions,
    place: tuple[int, int] | None,
    device: int | None,
    progress: Progress,
) -> faiss.Index:
    def train(options: BuildOptions) -> StoredIndex:
        if options.trained is not None:  # a row of zeros stands in for the stream
            d = StoredIndex.open(Path(options.trained), mapped=True).index.d
            plan = BuildPlan(np.zeros((1, d), np.float32), options)
        else:
            assert options.learn is not None
            plan = BuildPlan(options.learn, replace(options, learn=None))
            plan.announce(progress)
        index = resume_or_train(plan, Checkpoint(output, [], progress), device, progress)
        trained = complete(plan, index, range(0), "row", progress)
        return StoredIndex(trained.index, more=trained.more)  # the columns are not the stream's

    shard = None
    if place and options.trained:
        shard = Shard.of_stream(*place, notes.fingerprint(Path(options.trained).read_bytes()))
        output.mkdir(parents=True, exist_ok=True)
        output /= shard.file_name
    stored, checkpoint = fill_from_stream(
        base, output, options, train, device is not None, progress, shard
    )
    _link(stored.index, options.links, progress)
    stored.save(output)
    checkpoint.discard()
    if outgrown := problems(stored).get("outgrown"):  # it was sized before the count was known
        warnings.warn(f"{output}: {outgrown}, with a --factory that has more cells", stacklevel=3)
    return stored.index


def build_in_memory(plan: BuildPlan, progress: Progress) -> faiss.Index:
    """The plan's index, trained if need be and filled under row numbers, with no checkpoint."""
    if not plan.index.is_trained:
        plan.train(plan.index, progress)
    return fill(plan.index, plan.base, range(plan.base.n), progress)


def resume_or_train(
    plan: BuildPlan, checkpoint: Checkpoint, device: int | None, progress: Progress
) -> faiss.Index:
    """It also sets `plan.measurement`, and warns if that falls short of the recall."""
    if resumed := checkpoint.resume():
        index = _place(resumed, device)
        plan.measurement = plan.measurement or checkpoint.measurement
    elif plan.is_measured:
        index, plan.measurement = trained_and_measured(
            plan, partial(_place, device=device), progress
        )
        checkpoint.measurement = plan.measurement
        checkpoint.save(index)
        index = _place(index, device)
    else:
        index = _place(plan.index, device)
        if not index.is_trained:
            plan.train(index, progress)
            checkpoint.save(index)
    if plan.measurement and (shortfall := plan.measurement.shortfall(plan.recall)):
        warnings.warn(shortfall, stacklevel=2)
    return index


def complete(
    plan: BuildPlan,
    index: faiss.Index,
    rows: range,
    id_type: IdType,
    progress: Progress,
    checkpoint: Checkpoint | None = None,
    poll: Callable[[], None] = lambda: None,
) -> StoredIndex:
    """Adds those of `rows` that the index does not hold yet, and returns it on the CPU."""

    def pause(so_far: faiss.Index) -> None:
        if checkpoint and checkpoint.is_due():
            checkpoint.save(so_far)
        poll()

    base = plan.base
    index = fill(
        index, base, rows, progress, id_type=id_type, done=index.ntotal, between_batches=pause
    )
    stored = StoredIndex(layers.to_cpu(index), base.columns, id_type)
    if not base.ids:
        stored.unused_id_columns = tuple(base.likely_ids)
    _link(stored.index, plan.links, progress)
    if plan.measurement:
        stored.more |= plan.measurement.note()
    if id_type == "string":
        stored.strings = StringIds(rows.start)
        append_strings(stored.strings, base, rows)
    return stored


def _link(index: faiss.Index, links: int | None, progress: Progress) -> None:
    if links and layers.is_vlq(index) and index.ntotal:
        progress.say(f"giving each vector {links} links")
        layers.innermost(index)._core.make_links(int(links), progress.verbose)


class ShardJob:
    """Checks its output and the ids when it is made, which may be before the training."""

    def __init__(
        self, plan: BuildPlan, folder: Path, number: int, count: int, progress: Progress
    ) -> None:
        require_shardable(plan.index)
        self.shard = Shard(number, count, plan.base.n, plan.base.fingerprint(), training="")
        folder.mkdir(parents=True, exist_ok=True)
        self._plan, self._path, self._progress = plan, folder / self.shard.file_name, progress
        check_output(self._path, *plan.inputs)
        self._id_type = check_ids(plan.base, shard=(number, count))

    def run(
        self,
        trained: faiss.Index,
        training: str,
        device: int | None,
        poll: Callable[[], None] = lambda: None,
    ) -> StoredIndex:
        shard, path, progress = self.shard.trained_as(training), self._path, self._progress
        jobs = self._plan.jobs(shard.rows)
        checkpoint = Checkpoint(path, [f"{job} {training}" for job in jobs], progress)
        # Running the whole job again must not cost the shards that were finished.
        if stored := _finished(path, shard, jobs):
            progress.say(f"{path} is already built")
        else:
            index = _place(checkpoint.resume() or trained, device)
            stored = complete(
                self._plan, index, shard.rows, self._id_type, progress, checkpoint, poll
            )
            stored.save(path, **shard.note(jobs[0] if jobs else None))
        checkpoint.discard()
        return stored


def _finished(path: Path, shard: Shard, jobs: list[str]) -> StoredIndex | None:
    try:
        note = notes.read_note(path) or {}
        is_ours = any(note | shard.note(job) == note for job in jobs)
        return StoredIndex.open(path) if is_ours else None
    except (FileNotFoundError, ValueError):
        return None


def _place(index: faiss.Index, device: int | None) -> faiss.Index:
    return index if device is None else layers.to_gpu(index, device)
