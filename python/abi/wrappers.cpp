#include "python/abi/wrappers.h"

#include <algorithm>
#include <future>
#include <string_view>

#include "python/abi/fields.h"
#include "python/abi/vtable.h"

namespace vlq::abi {
namespace {

const struct {
    Kind kind;
    Symbol<std::type_info> type;
} kinds[] = {
    {Kind::ivf, Symbol<std::type_info>("_ZTIN5faiss8IndexIVFE")},
    {Kind::flat, Symbol<std::type_info>("_ZTIN5faiss14IndexFlatCodesE")},
    {Kind::transform, Symbol<std::type_info>("_ZTIN5faiss17IndexPreTransformE")},
    {Kind::id_map, Symbol<std::type_info>("_ZTIN5faiss18IndexIDMapTemplateINS_5IndexEEE")},
    {Kind::refine, Symbol<std::type_info>("_ZTIN5faiss11IndexRefineE")},
    {Kind::shards, Symbol<std::type_info>("_ZTIN5faiss19IndexShardsTemplateINS_5IndexEEE")},
    {Kind::replicas, Symbol<std::type_info>("_ZTIN5faiss21IndexReplicasTemplateINS_5IndexEEE")},
    {Kind::rowwise, Symbol<std::type_info>("_ZTIN5faiss22IndexRowwiseMinMaxBaseE")},
    {Kind::pair, Symbol<std::type_info>("_ZTIN5faiss28IndexIVFIndependentQuantizerE")},
};

const Field<Index> ivf_quantizer("IndexIVF.quantizer");
const Field<size_t> ivf_nprobe("IndexIVF.nprobe");
const Field<Index> transform_index("IndexPreTransform.index");
const Symbol<void(const void*, idx_t, const float*, float*)> reverse_chain(
    "_ZNK5faiss17IndexPreTransform13reverse_chainElPKfPf");
const Field<Index> refine_base("IndexRefine.base_index");
const Field<Index> refine_refine("IndexRefine.refine_index");
const Field<float> refine_k_factor("IndexRefine.k_factor");
const Field<const float*> flat_vectors("IndexFlat.vectors");
const Field<Index> rowwise_index("IndexRowwiseMinMax.index");
const Field<Index> pair_quantizer("IndexIVFIndependentQuantizer.quantizer");
const Field<Index> pair_ivf("IndexIVFIndependentQuantizer.index_ivf");

const Field<Index> id_map_index("IndexIDMap.index");
const Field<std::vector<idx_t>> id_map_ids("IndexIDMap.ids");
const Field<size_t> id_map_size("IndexIDMap.size", kOptional);  // a copy of ids.size()
const Symbol<std::type_info> id_map2_type("_ZTIN5faiss19IndexIDMap2TemplateINS_5IndexEEE");
const Field<std::unordered_map<idx_t, idx_t>> id_map_positions("IndexIDMap2.rev_map");
const Symbol<void(void*)> construct_rev_map(
    "_ZN5faiss19IndexIDMap2TemplateINS_5IndexEE17construct_rev_mapEv");

struct Part {
    Index index;
    void* worker;  // a faiss::WorkerThread, or null
};
const Field<std::vector<Part>> threaded_parts("ThreadedIndex.parts");
const Symbol<std::future<bool>(void*, std::function<void()>)> add_task(
    "_ZN5faiss12WorkerThread3addESt8functionIFvvEE");
const Field<bool> shards_successive("IndexShards.successive_ids");
const Symbol<std::type_info> shards_ivf_type("_ZTIN5faiss14IndexShardsIVFE");
const Field<Index> shards_quantizer("IndexShardsIVF.quantizer");

std::vector<Index> fields_of(Index index) {
    void* const object = index.object;
    switch (kind_of(index)) {
        case Kind::transform:
            return {transform_index(object)};
        case Kind::id_map:
            return {id_map_index(object)};
        case Kind::refine:
            return {refine_base(object), refine_refine(object)};
        case Kind::rowwise:
            return {rowwise_index(object)};
        case Kind::pair:
            return {pair_quantizer(object), pair_ivf(object)};
        case Kind::shards:
        case Kind::replicas: {
            std::vector<Index> parts;
            for (const Part& part : threaded_parts(object)) parts.push_back(part.index);
            return parts;
        }
        default:
            return {};
    }
}

}  // namespace

Kind kind_of(Index index) {
    // Comparing types compares their names, so the last few answers are kept.
    struct Answer {
        const std::type_info* type;
        Kind kind;
    };
    thread_local Answer answers[31] = {};
    const std::type_info* const type = &type_of(index.object);
    Answer& answer = answers[reinterpret_cast<uintptr_t>(type) % std::size(answers)];
    if (answer.type != type) {
        answer = {type, Kind::other};
        for (const auto& known : kinds)
            if (is_a(index.object, *known.type)) answer.kind = known.kind;
    }
    return answer.kind;
}

std::vector<Index> parts_of(Index index) {
    std::vector<Index> parts = fields_of(index);
    parts.erase(std::remove_if(parts.begin(), parts.end(), std::logical_not<>()), parts.end());
    return parts;
}

Index quantizer_of(Index ivf) { return ivf_quantizer(ivf.object); }
size_t nprobe_of(Index ivf) { return ivf_nprobe(ivf.object); }

float Refine::k_factor() const { return refine_k_factor(object); }

bool Flat::is(Index index) {
    const std::string_view name = type_of(index.object).name();
    return name == "N5faiss9IndexFlatE" || name == "N5faiss11IndexFlatL2E" ||
           name == "N5faiss11IndexFlatIPE";
}

const float* Flat::vectors() const { return flat_vectors(object); }

void Transform::reverse(size_t n, const float* transformed, float* x) const {
    // Faiss writes nothing if the chain is empty.
    if (transform_index(object).d() == d()) std::copy_n(transformed, n * d(), x);
    if (n) (*reverse_chain)(object, idx_t(n), transformed, x);
}

std::optional<idx_t> IdMap::position_of(idx_t id) const {
    if (!is_a(object, *id_map2_type)) return std::nullopt;
    const auto found = id_map_positions(object).find(id);
    if (found == id_map_positions(object).end()) return std::nullopt;
    return found->second;
}

const std::vector<idx_t>& IdMap::ids() const { return id_map_ids(object); }

void IdMap::truncate(size_t size) const {
    if (size >= ids().size()) return;
    id_map_ids(object).resize(size);
    if (id_map_size) id_map_size(object) = size;
    ntotal() = idx_t(size);
    if (is_a(object, *id_map2_type)) (*construct_rev_map)(object);
}

void Threaded::for_each_part(const std::function<void(size_t, Index)>& work) const {
    const std::vector<Part>& parts = threaded_parts(object);
    std::vector<std::future<bool>> running;
    running.reserve(parts.size());
    std::vector<std::exception_ptr> failures(parts.size());
    for (size_t number = 0; number < parts.size(); ++number) {
        const auto task = [&, number] {
            try {
                work(number, parts[number].index);
            } catch (...) {
                failures[number] = std::current_exception();
            }
        };
        if (parts[number].worker)
            running.push_back((*add_task)(parts[number].worker, task));
        else
            task();
    }
    for (const auto& task : running) task.wait();
    for (const auto& failure : failures)
        if (failure) std::rethrow_exception(failure);
}

bool Shards::successive_ids() const { return shards_successive(object); }

Index Shards::common_quantizer() const {
    return is_a(object, *shards_ivf_type) ? shards_quantizer(object) : Index{};
}

}  // namespace vlq::abi
