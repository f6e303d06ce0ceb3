// Faiss's indexes that hold other indexes.
#pragma once

#include <functional>

#include "index/abi/objects.h"

namespace vlq::abi {

enum class Kind { other, ivf, flat, transform, id_map, refine, shards, replicas, rowwise, pair };
Kind kind_of(Index index);

// The indexes that a wrapper holds, in the order of a factory string. An IndexIVF has none.
std::vector<Index> parts_of(Index index);
Index quantizer_of(Index ivf);
size_t nprobe_of(Index ivf);

struct Transform : Index {  // an IndexPreTransform
    // From the space of the index beneath it back to its own.
    void reverse(size_t n, const float* transformed, float* x) const;
};

struct IdMap : Index {
    std::optional<idx_t> position_of(idx_t id) const;  // only an IndexIDMap2 knows any
    const std::vector<idx_t>& ids() const;
    void truncate(size_t size) const;
};

struct Refine : Index {
    float k_factor() const;
};

struct Flat : Index {
    static bool is(Index index);  // an IndexFlat, IndexFlatL2 or IndexFlatIP, and no subclass
    const float* vectors() const;
};

// IndexShards or IndexReplicas.
struct Threaded : Index {
    // Calls work(number, part) for each part, on that part's thread if it has one. When all have
    // ended, the first exception is rethrown.
    void for_each_part(const std::function<void(size_t, Index)>& work) const;
};

struct Shards : Threaded {
    bool successive_ids() const;
    Index common_quantizer() const;  // that of an IndexShardsIVF, or null
};

}  // namespace vlq::abi
