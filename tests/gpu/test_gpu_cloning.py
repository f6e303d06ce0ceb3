"""Faiss's cloners, with VLQ indexes."""

import gc

import faiss
import numpy as np
import pytest
from gpus import (
    assert_same_results,
    assert_searches_alike,
    both_metrics,
    contents,
    cpu_index,
    needs_gpu,
    on_gpu,
    on_two_gpus,
    options,
    resources,
    vectors,
)

import faiss_vlq
from faiss_vlq._index import base
from faiss_vlq._index.gpu.devices import is_emulated
from faiss_vlq._index.wrapped import vlq_leaves
from faiss_vlq._training import train_tables
from faiss_vlq._training.model import Model

pytestmark = needs_gpu


def trained(key, metric=faiss.METRIC_L2):
    index = faiss.index_factory(16, key, metric)
    vlq_leaves(index)[0].train_rounds = 1
    index.train(vectors(700))
    return index


def test_a_round_trip_keeps_everything():
    cpu = cpu_index()
    cpu.nprobe, cpu.alpha, cpu.max_codes, cpu.kernel, cpu.encode_beam = 5, 0.5, 99, "paper", 3
    gpu = faiss.index_cpu_to_gpu(resources(), 0, cpu)
    assert isinstance(gpu, faiss_vlq.GpuIndexIVFVLQ)
    assert isinstance(gpu, faiss.IndexIVF)
    assert gpu._settings == cpu._settings
    back = faiss.index_gpu_to_cpu(gpu)
    assert type(back) is faiss_vlq.IndexIVFVLQ
    np.testing.assert_array_equal(faiss.serialize_index(back), faiss.serialize_index(cpu))


def test_copy_from_and_copy_to():
    full, gpu = cpu_index(), on_gpu(cpu_index(7, rotated=False))
    gpu.copyFrom(full)
    assert_searches_alike(gpu, full)
    target = faiss.index_factory(16, "IVF20_VLQ6,PQ4")
    gpu.copyTo(target)
    del gpu
    np.testing.assert_array_equal(target.quantizer.reconstruct_n(), full.quantizer.reconstruct_n())
    assert contents(target) == contents(full)
    assert_searches_alike(target, full, tolerance=0)


def test_a_copy_that_is_refused_changes_nothing():
    cpu = cpu_index(100)
    gpu = on_gpu(cpu)
    with pytest.raises(ValueError, match="differ in"):
        gpu.copyFrom(cpu_index(10, nlist=21))
    with pytest.raises(TypeError, match="not IndexFlatL2"):
        gpu.copyTo(faiss.IndexFlatL2(16))
    with pytest.raises(RuntimeError, match="index_gpu_to_cpu"):
        faiss.serialize_index(gpu)
    assert_searches_alike(gpu, cpu)


@pytest.mark.parametrize(("device", "message"), [(99, "there is no GPU 99"), (-1, "device is -1")])
def test_a_device_that_is_not_there(device, message):
    with pytest.raises(ValueError, match=message):
        faiss.index_cpu_to_gpu(resources(), device, cpu_index(0))


@both_metrics
def test_training_and_adding_on_the_gpu(metric, monkeypatch):
    cpu = faiss.index_factory(16, "IVF8_VLQ4,PQ5x4fs+SQ2", metric)
    gpu = on_gpu(cpu)
    with pytest.raises(RuntimeError, match="not trained"):
        gpu.add(vectors(1))
    cpu.train_rounds = gpu.train_rounds = 1
    cpu.train(vectors(300))
    on_host, encode = [], Model.encode

    def counted(model, *arguments):
        on_host.append(model.shape.nlist)
        return encode(model, *arguments)

    monkeypatch.setattr(Model, "encode", counted)
    gpu.train(vectors(300))
    assert on_host.count(8) == 1  # the sample that measures the trained model's usual error
    errors = []
    for index in gpu, cpu:
        index.add(vectors(100))
        errors.append(((index.reconstruct_n(0, 100) - vectors(100)) ** 2).mean())
    assert errors[0] == pytest.approx(errors[1], rel=0.15)
    assert gpu.quantizer.ntotal == 8
    gpu.alpha = 1
    assert_searches_alike(gpu, faiss.index_gpu_to_cpu(gpu), k=100, n=2)


@pytest.mark.skipif(
    is_emulated() or not hasattr(faiss, "GpuIndexFlat"), reason="needs faiss-gpu and a real GPU"
)
def test_the_quantizer_is_on_the_gpu_too():
    cpu = cpu_index()
    gpu = on_gpu(cpu)
    gpu.copyFrom(cpu)
    assert isinstance(faiss.downcast_index(gpu.quantizer), faiss.GpuIndexFlat)
    assert_searches_alike(gpu.quantizer, cpu.quantizer)


@pytest.mark.parametrize(
    "key",
    [
        "IDMap2,PCA8,IVF8_VLQ4,PQ4x4fs",
        "L2norm,IVF8_VLQ4,PQ4x4fs,RFlat",
        "IVF16_HNSW8_VLQ4,PQ4x4fs",
    ],
)
@pytest.mark.parametrize("shard", [None, False, True], ids=["one", "replicas", "shards"])
def test_wrappers_and_quantizers(key, shard):
    cpu = trained(key)
    vlq_leaves(cpu)[0].alpha = 1
    x = vectors(300)
    cpu.add_with_ids(x, np.arange(300) * 10) if "IDMap" in key else cpu.add(x)
    source = faiss.clone_index(cpu)
    if shard is None:
        gpu = faiss.index_cpu_to_gpu(resources(), 0, source)
    else:
        gpu = on_two_gpus(source, shard=shard)
    del source
    gc.collect()
    kinds = [type(leaf) for leaf in vlq_leaves(gpu)]
    assert kinds == [faiss_vlq.GpuIndexIVFVLQ] * (1 if shard is None else 2)
    assert type(gpu) is type(cpu) or "HNSW" in key
    assert_searches_alike(gpu, cpu, n=4)
    back = faiss.index_gpu_to_cpu(gpu)
    assert type(back) is type(cpu)
    assert_searches_alike(back, cpu)


@both_metrics
@pytest.mark.parametrize("shard_type", [1, 2, 4])
def test_shards_search_as_the_whole_index_does(metric, shard_type):
    cpu = cpu_index(600, metric)
    cpu.add_with_ids(vectors(3, seed=7), np.arange(3) + 2**40)
    shards = on_two_gpus(cpu, shard=True, shard_type=shard_type)
    assert isinstance(shards, faiss.IndexShards)
    assert shards.ntotal == 603
    assert all(150 < shard.ntotal < 450 for shard in vlq_leaves(shards))
    for k in 10, 100:  # the second needs more regions than alpha allows
        assert_searches_alike(shards, cpu, k)


def test_shards_follow_what_is_added_to_the_others():
    cpu = cpu_index(100)
    shards = on_two_gpus(cpu, shard=True)
    assert_searches_alike(shards, cpu)
    codes, ids = cpu.sa_encode(vectors(900, seed=8)), np.arange(100, 1000)
    for index in cpu, vlq_leaves(shards)[1]:
        index.add_sa_codes(codes, ids)
    assert_searches_alike(shards, cpu, k=30, tolerance=1e-3)
    shards.syncWithSubIndexes()
    shards.add(vectors(40, seed=9))
    whole = faiss.index_gpu_to_cpu(shards)
    assert sorted(i for _, ids, _ in contents(whole) for i in ids) == list(range(1040))
    assert_searches_alike(shards, whole, tolerance=1e-3)


@pytest.mark.parametrize("shard", [False, True])
def test_several_gpus_train_once(shard, monkeypatch):
    trainings = []
    monkeypatch.setattr(
        base,
        "train_tables",
        lambda x, **named: trainings.append(x[0, 0]) or train_tables(x, **named),
    )
    cpu = faiss.index_factory(16, "IVF8_VLQ4,PQ4x4fs")
    cpu.train_rounds, cpu.alpha = 0, 1
    gpus = on_two_gpus(cpu, shard=shard)
    gpus.train(vectors(700))
    gpus.train(vectors(300, seed=1))
    assert trainings == [vectors(1)[0, 0], vectors(1, seed=1)[0, 0]]
    first, second = vlq_leaves(gpus)
    assert first._model == second._model
    gpus.add(vectors(100))
    assert_searches_alike(gpus, faiss.index_gpu_to_cpu(gpus), tolerance=1e-3)


def test_an_unknown_shard_type():
    with pytest.raises(ValueError, match="shard_type is 3"):
        on_two_gpus(cpu_index(10), shard=True, shard_type=3)


@pytest.mark.parametrize("shard", [False, True])
def test_all_gpus(shard):
    cpu = cpu_index()
    gpus = faiss.index_cpu_to_all_gpus(cpu, options(shard=shard))
    assert [leaf.device for leaf in vlq_leaves(gpus)] == list(range(faiss_vlq.get_num_gpus()))
    space = getattr(faiss, "GpuParameterSpace", faiss.ParameterSpace)()
    for index in gpus, cpu:
        space.set_index_parameters(index, "nprobe=3,alpha=0.5")
    assert {(leaf.nprobe, leaf.alpha) for leaf in vlq_leaves(gpus)} == {(3, 0.5)}
    assert_searches_alike(gpus, cpu)
    assert isinstance(faiss.index_cpu_to_all_gpus(cpu, ngpu=1), faiss_vlq.GpuIndexIVFVLQ)


@pytest.mark.skipif(resources() is None, reason="needs faiss-gpu")
def test_the_cloner_that_takes_vectors():
    cpu, res, queries = cpu_index(), resources(), vectors(4, seed=2)
    providers, devices = faiss.GpuResourcesVector(), faiss.Int32Vector()
    providers.push_back(res)
    devices.push_back(0)
    gpu = faiss.index_cpu_to_gpu_multiple(providers, devices, cpu)
    del providers, res
    assert_same_results(gpu.search(queries, 5), cpu.search(queries, 5))
