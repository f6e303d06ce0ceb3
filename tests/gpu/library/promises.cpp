// What docs/gpu.md promises of faiss_vlq::GpuIndexIVFVLQ, against the CPU index. It runs on a GPU,
// or on the emulator. Usage: gpu_promises FOLDER, with the folder of the golden index files.
#include <faiss/IndexIDMap.h>
#include <faiss/IndexShards.h>
#include <faiss/gpu/GpuAutoTune.h>
#include <faiss/gpu/StandardGpuResources.h>
#include <faiss/gpu/utils/DeviceUtils.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/FaissException.h>
#include <faiss_vlq/GpuIndexIVFVLQ.h>
#include <faiss_vlq/ParameterSpace.h>
#include <faiss_vlq/index_io.h>

#include <cmath>
#include <iostream>
#include <numeric>

#include "../../library/check.h"

namespace {

using faiss::idx_t;
using faiss_vlq::GpuIndexIVFVLQ;
using faiss_vlq::GpuIndexIVFVLQConfig;
using faiss_vlq::IndexIVFVLQ;
using Ids = std::vector<idx_t>;
using Vectors = std::vector<float>;

constexpr idx_t kQueries = 4, kK = 5;
std::string folder;

std::unique_ptr<IndexIVFVLQ> open(const std::string& name = "v2-l2") {
    faiss::Index* const index = faiss_vlq::read_index((folder + "/" + name + ".index").c_str());
    return std::unique_ptr<IndexIVFVLQ>(&dynamic_cast<IndexIVFVLQ&>(*index));
}

struct Resources : faiss::gpu::StandardGpuResources {
    explicit Resources(size_t pool = 4 << 20) {
        setTempMemory(pool);
        setPinnedMemory(0);
    }
};

// Vectors like the index's own: each lies between two of those.
Vectors vectors_like(const IndexIVFVLQ& index, idx_t n) {
    Vectors x(n * index.d), other(index.d);
    for (idx_t i = 0; i < n; ++i) {
        const size_t cell = i % index.nlist, size = index.get_list_size(cell);
        float* const row = &x[i * index.d];
        index.reconstruct_from_offset(cell, i % size, row);
        index.reconstruct_from_offset(cell, (i + 7) % size, other.data());
        for (int j = 0; j < index.d; ++j) row[j] += 0.3f * (other[j] - row[j]);
    }
    return x;
}

struct Results {
    Vectors distances = Vectors(kQueries * kK);
    Ids labels = Ids(kQueries * kK);

    bool operator==(const Results& other) const {
        const auto close = [](float a, float b) {
            return std::abs(a - b) <= 2e-3f * (1 + std::abs(b));
        };
        return labels == other.labels &&
               std::equal(distances.begin(), distances.end(), other.distances.begin(), close);
    }
};

Results search(const faiss::Index& index, const Vectors& x,
               const faiss::SearchParameters* params = nullptr) {
    Results found;
    index.search(kQueries, x.data(), kK, found.distances.data(), found.labels.data(), params);
    return found;
}

void check_same_lists(const GpuIndexIVFVLQ& gpu, const IndexIVFVLQ& cpu) {
    CHECK(gpu.ntotal == cpu.ntotal && gpu.getNumLists() == idx_t(cpu.nlist));
    for (size_t cell = 0; cell < cpu.nlist; ++cell) {
        const size_t size = cpu.get_list_size(cell);
        faiss::InvertedLists::ScopedIds ids(cpu.invlists, cell);
        faiss::InvertedLists::ScopedCodes codes(cpu.invlists, cell);
        CHECK(gpu.getListIndices(cell) == Ids(ids.get(), ids.get() + size));
        CHECK(gpu.getListVectorData(cell) ==
              std::vector<uint8_t>(codes.get(), codes.get() + size * cpu.code_size));
    }
}

void searches_as_on_the_cpu() {
    Resources resources;
    for (const char* name : {"v1-ip", "v1-paper", "v2-ip", "v2-l2"}) {
        const auto cpu = open(name);
        // The paper ranks whole lines, and those from c to s and from s to c tie but for rounding.
        if (name == std::string("v1-paper")) cpu->alpha = 1;
        const GpuIndexIVFVLQ gpu(&resources, cpu.get());
        const faiss::gpu::GpuIndexIVF& base = gpu;
        CHECK(base.is_trained && base.nprobe == cpu->nprobe && base.quantizer->ntotal == 5);
        check_same_lists(gpu, *cpu);
        const Vectors x = vectors_like(*cpu, kQueries);
        const Results found = search(base, x);
        CHECK(found == search(*cpu, x) && found.labels.back() != -1);

        Ids nearest(kQueries);
        base.assign(kQueries, x.data(), nearest.data());  // Faiss's own, through its scratch memory
        CHECK(nearest[1] == found.labels[kK]);
    }
}

void takes_parameters_and_selectors() {
    Resources resources;
    const auto cpu = open();
    GpuIndexIVFVLQ gpu(&resources, cpu.get());
    const Vectors x = vectors_like(*cpu, kQueries);
    faiss_vlq::SearchParametersIVFVLQ params;
    params.nprobe = cpu->nlist;
    params.alpha = 1;
    const Results all = search(*cpu, x, &params);
    const uint8_t bits[] = {0x55, 0x55, 0x55, 0x55};
    faiss::IDSelectorRange range(10, 60);
    faiss::IDSelectorBitmap bitmap(sizeof bits, bits);
    faiss::IDSelectorBatch batch(8, all.labels.data());
    faiss::IDSelectorArray array(8, all.labels.data());
    faiss::IDSelectorNot inverse(&batch);
    faiss::IDSelectorOr either(&range, &batch);
    for (faiss::IDSelector* selector :
         std::vector<faiss::IDSelector*>{&range, &bitmap, &batch, &array, &inverse, &either}) {
        params.sel = selector;
        const Results found = search(gpu, x, &params);
        CHECK(found == search(*cpu, x, &params) && !(found == all));
    }

    faiss_vlq::ParameterSpace().set_index_parameter(&gpu, "target_recall", 0.999);
    CHECK(gpu.target_recall == 0.999 && search(gpu, x) == all);
    faiss::gpu::GpuParameterSpace().set_index_parameter(&gpu, "nprobe", 1);
    CHECK(gpu.nprobe == 1 && gpu.target_recall == 0);

    gpu.nprobe = cpu->nprobe;
    faiss::RangeSearchResult within(kQueries), expected(kQueries);
    const float radius = (all.distances[2] + all.distances[3]) / 2;
    gpu.range_search(kQueries, x.data(), radius, &within);
    cpu->range_search(kQueries, x.data(), radius, &expected);
    CHECK(within.lims[1] == 3 &&
          std::equal(within.lims, within.lims + kQueries + 1, expected.lims));
}

void changes_return_to_the_cpu() {
    Resources resources;
    const auto cpu = open(), copy = open();
    GpuIndexIVFVLQ gpu(&resources, cpu.get());
    const Vectors x = vectors_like(*cpu, 20);
    Ids ids(20);
    std::iota(ids.begin(), ids.end(), idx_t(1) << 40);
    gpu.reserveMemory(1000);
    gpu.add_with_ids(20, x.data(), ids.data());
    CHECK(gpu.remove_ids(faiss::IDSelectorBatch(3, ids.data())) == 3 &&
          gpu.ntotal == cpu->ntotal + 17);
    CHECK(gpu.reclaimMemory() > 0);
    gpu.k_factor = 7;

    gpu.copyTo(copy.get());
    check_same_lists(gpu, *copy);
    CHECK(copy->k_factor == 7);
    Vectors stored(gpu.d), decoded(gpu.d);
    std::vector<uint8_t> code(gpu.sa_code_size());
    gpu.reconstruct(ids[5], stored.data());
    gpu.sa_encode(1, &x[5 * gpu.d], code.data());
    cpu->sa_decode(1, code.data(), decoded.data());
    CHECK(code.size() == cpu->sa_code_size() && stored == decoded);

    gpu.reset();
    CHECK(gpu.ntotal == 0 && gpu.getListLength(0) == 0);
    gpu.copyFrom(cpu.get());
    check_same_lists(gpu, *cpu);
}

void works_inside_faiss_wrappers() {
    Resources resources;
    const auto cpu = open();
    const Vectors x = vectors_like(*cpu, 40);
    cpu->reset();
    cpu->nprobe = cpu->nlist;
    cpu->alpha = 1;
    GpuIndexIVFVLQConfig on_last;
    on_last.device = faiss::gpu::getNumDevices() - 1;
    GpuIndexIVFVLQ first(&resources, cpu.get()), last(&resources, cpu.get(), on_last);
    CHECK(last.getDevice() == on_last.device);
    {
        faiss::IndexShards shards(idx_t(cpu->d), false, true);
        shards.add_shard(&first);
        shards.add_shard(&last);
        shards.add(40, x.data());
        cpu->add(40, x.data());
        CHECK(last.ntotal == 20 && search(shards, x) == search(*cpu, x));
    }

    first.reset();
    faiss::IndexIDMap mapped(&first);
    Ids ids(40);
    std::iota(ids.begin(), ids.end(), 100);
    mapped.add_with_ids(40, x.data(), ids.data());
    CHECK(mapped.remove_ids(faiss::IDSelectorRange(100, 101)) == 1);
    CHECK(search(mapped, x).labels[2 * kK] == 102);
}

void takes_device_memory() {
    Resources resources;
    const auto cpu = open();
    const GpuIndexIVFVLQ gpu(&resources, cpu.get());
    const Vectors x = vectors_like(*cpu, kQueries);
    const auto shared = resources.getResources();
    const cudaStream_t stream = shared->getDefaultStream(0);
    const auto allocate = [&](size_t bytes) {
        return shared->allocMemoryHandle(
            {faiss::gpu::makeDevAlloc(faiss::gpu::Other, stream), bytes});
    };
    auto ids = allocate(kQueries * sizeof(idx_t)), vectors = allocate(x.size() * sizeof(float));
    // The nearest ids and their vectors stay on the device, and are then the queries.
    const auto search_for_nearest = [&](const faiss::Index& index, void* nearest, void* queries) {
        Results found;
        const auto labels = static_cast<idx_t*>(nearest);
        const auto rows = static_cast<float*>(queries);
        index.search(kQueries, x.data(), 1, found.distances.data(), labels);
        index.reconstruct_batch(kQueries, labels, rows);
        index.search(kQueries, rows, kK, found.distances.data(), found.labels.data());
        return found;
    };
    CHECK(search_for_nearest(gpu, ids.get(), vectors.get()) ==
          search_for_nearest(*cpu, Ids(kQueries).data(), Vectors(x.size()).data()));
}

void follows_its_configuration() {
    Resources resources;
    const auto cpu = open();
    const Vectors x = vectors_like(*cpu, kQueries);
    GpuIndexIVFVLQConfig config;
    config.indicesOptions = faiss::gpu::INDICES_CPU;
    config.memorySpace = faiss::gpu::MemorySpace::Unified;
    config.useFloat16LookupTables = true;
    CHECK(search(GpuIndexIVFVLQ(&resources, cpu.get(), config), x) == search(*cpu, x));
#ifdef CUDA_EMULATOR
    CHECK(cuda_emulator_managed_allocations() > 0);
#endif

    config.indicesOptions = faiss::gpu::INDICES_IVF;
    const GpuIndexIVFVLQ without_ids(&resources, cpu.get(), config);
    const idx_t pair = search(without_ids, x).labels[kK];
    CHECK(cpu->invlists->get_single_id(pair >> 32, uint32_t(pair)) == search(*cpu, x).labels[kK]);
    CHECK_THROWS(without_ids.copyTo(cpu.get()), "INDICES_IVF");
}

void names_its_errors() {
    Resources resources;
    const auto cpu = open();
    GpuIndexIVFVLQ gpu(&resources, cpu.get());
    const Vectors not_finite(gpu.d, NAN);
    GpuIndexIVFVLQConfig absent;
    absent.device = 99;
    CHECK_THROWS(GpuIndexIVFVLQ(&resources, cpu.get(), absent), "there is no GPU 99");
    CHECK_THROWS(GpuIndexIVFVLQ(nullptr, cpu.get()), "resources is null");
    CHECK_THROWS(gpu.train(1, not_finite.data()), "Python");
    CHECK_THROWS(gpu.updateQuantizer(), "cannot be changed");
    CHECK_THROWS(gpu.add(1, not_finite.data()), "finite");
    CHECK_THROWS(gpu.copyFrom(open("v2-ip").get()), "differ in");
    CHECK_THROWS(gpu.getListIndices(5), "listId is 5");
    CHECK_THROWS(gpu.getListVectorData(0, true), "gpuFormat");
    check_same_lists(gpu, *cpu);
}

#ifdef CUDA_EMULATOR
void uses_the_stream_and_pool_of_its_resources() {
    const auto cpu = open();
    const Vectors x = vectors_like(*cpu, kQueries);
    for (const size_t pool : {size_t(0), size_t(4) << 20}) {
        Resources resources(pool);
        GpuIndexIVFVLQ gpu(&resources, cpu.get());
        const cudaStream_t stream = cuda_emulator_new_stream(0);
        resources.setDefaultStream(0, stream);
        const size_t allocated = cuda_emulator_allocated_bytes(0);
        const size_t available = gpu.getResources()->getTempMemoryAvailable(0);
        CHECK(search(gpu, x) == search(*cpu, x) && cuda_emulator_launches(stream) > 0);
        CHECK((cuda_emulator_allocated_bytes(0) == allocated) == (pool > 0));
        CHECK(gpu.getResources()->getTempMemoryAvailable(0) == available);
    }
}

void frees_its_memory() {
    CHECK(cuda_emulator_allocated_bytes(0) + cuda_emulator_allocated_bytes(1) == 0);
}
#endif

}  // namespace

int main(int count, char** arguments) {
    if (count != 2) {
        std::cerr << "usage: gpu_promises FOLDER\n";
        return 2;
    }
    folder = arguments[1];
    int failures = 0;
    const auto run = [&](const char* name, void (*test)()) {
        try {
            test();
            std::cout << "passed: " << name << std::endl;
        } catch (const std::exception& error) {
            std::cout << "FAILED: " << name << ": " << error.what() << std::endl;
            ++failures;
        }
    };
#define RUN(test) run(#test, test)
    RUN(searches_as_on_the_cpu);
    RUN(takes_parameters_and_selectors);
    RUN(changes_return_to_the_cpu);
    RUN(works_inside_faiss_wrappers);
    RUN(takes_device_memory);
    RUN(follows_its_configuration);
    RUN(names_its_errors);
#ifdef CUDA_EMULATOR
    RUN(uses_the_stream_and_pool_of_its_resources);
    RUN(frees_its_memory);
#endif
    return failures > 0;
}
