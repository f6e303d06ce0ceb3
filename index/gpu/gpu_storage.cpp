#include "index/gpu/gpu_storage.h"

#include <algorithm>

#include "core/store/block_view.h"
#include "gpu/search/search.h"
#include "index/abi/runtime.h"
#include "index/gpu/selectors.h"
#include "index/host_storage.h"

namespace vlq {
namespace {

// The biases of a cell's vectors, in the order of their positions.
std::vector<uint16_t> stored_biases(const Regions& regions, size_t cell) {
    const Shape& shape = regions.model().shape;
    const CellView view = regions.cell(cell);
    std::vector<uint16_t> biases(view.size);
    for (size_t edge = 0; edge < shape.nedge; ++edge)
        for (size_t at = view.offsets[edge], end = view.offsets[edge + 1]; at < end; at += kBlock) {
            const BlockView<const uint8_t> block{regions.model().layout,
                                                 view.data + at * regions.record_bytes(),
                                                 std::min(kBlock, end - at)};
            for (size_t lane = 0; lane < block.size; ++lane) biases[at + lane] = block.bias(lane);
        }
    return biases;
}

gpu::NewVectors vectors_of(const Entries& entries, const uint16_t* biases) {
    return {entries.ids.size(),
            entries.cells.data(),
            entries.codes.data(),
            entries.ids.data(),
            biases,
            entries.links.data(),
            entries.link_count};
}

}  // namespace

GpuStorage::GpuStorage(std::shared_ptr<const Model> model, std::shared_ptr<Placement> placement)
    : Storage(model), placement_(std::move(placement)) {
    const Turn turn(*placement_);
    context_ = turn.new_context(*model);
    regions_ = std::make_unique<gpu::DeviceRegions>(*context_);
    turn.stream().wait();
    if (placement_->group) regions_->table().share(placement_->group->moments_for(model));
}

GpuStorage::~GpuStorage() {
    if (placement_->group) regions_->table().share(nullptr);
    gpu::release_on(placement_->options.device, [&] {
        regions_.reset();
        context_.reset();
    });
}

void GpuStorage::load(const Storage& from, const Keep& keep) {
    constexpr size_t kBatch = size_t(1) << 20;
    const Shape& shape = model->shape;
    // With the very biases of the CPU index, and not ones that were rounded anew, distances agree
    // to the precision of float32.
    const auto* host = shape.has_bias() ? dynamic_cast<const HostStorage*>(&from) : nullptr;

    // Sizing the regions first means that none moves, and that no slot is spare.
    std::vector<uint32_t> counts(shape.nregion());
    std::vector<Moments> moments(shape.nedge);
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        const std::vector<idx_t> ids = from.ids(cell);
        from.moments(cell, moments.data());
        for (size_t edge = 0, at = 0; edge < shape.nedge; ++edge)
            for (int64_t i = 0; i < moments[edge].count; ++i)
                counts[cell * shape.nedge + edge] += keep(cell, ids.at(at++));
    }
    {
        const Turn turn(*placement_);
        regions_->reserve(counts);
    }

    Entries kept;
    std::vector<uint16_t> kept_biases;
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        Entries all;
        all.append(from, cell, 0, from.cell_size(cell));
        const auto biases = host ? stored_biases(host->regions, cell) : std::vector<uint16_t>();
        for (size_t i = 0; i < all.ids.size(); ++i) {
            if (!keep(cell, all.ids[i])) continue;
            kept.append_row(all, i);
            if (host) kept_biases.push_back(biases[i]);
        }
        if (kept.ids.size() < kBatch && cell + 1 < shape.nlist) continue;
        abi::check_interrupt();
        const Turn turn(*placement_);
        regions_->add(vectors_of(kept, host ? kept_biases.data() : nullptr), 0);
        if (cell + 1 == shape.nlist) context_->scratch.release();
        kept = {};
        kept_biases.clear();
    }
}

void GpuStorage::reserve(size_t vectors) {
    const Turn turn(*placement_);
    regions_->reserve(vectors);
}

size_t GpuStorage::reclaim() {
    const Turn turn(*placement_);
    const size_t before = regions_->device_bytes() + turn.scratch().release();
    regions_->shrink_to_fit();
    turn.scratch().release();
    return before - regions_->device_bytes();
}

bool GpuStorage::encode(const gpu::Encoding& encoding, const Poll& poll) const {
    const Turn turn(*placement_);
    return gpu::encode(*context_, encoding, poll);
}

void GpuStorage::assign(size_t n, const float* x, idx_t* cells, const Poll& poll) const {
    encode({n, x, nullptr, cells, 1, nullptr}, poll);
}

void GpuStorage::encode(size_t n, const float* x, const idx_t* cells, size_t beam, uint8_t* codes,
                        const Poll& poll) const {
    encode({n, x, cells, nullptr, beam, codes}, poll);
}

void GpuStorage::read(size_t cell, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const {
    gpu::Batch batch;
    std::vector<gpu::Place> places;
    regions_->list(cell, begin, end, batch, places);
    if (ids) std::copy(batch.ids.begin(), batch.ids.end(), ids);
    if (!codes) return;
    const Turn turn(*placement_);
    regions_->gather(places, batch);
    std::copy(batch.codes.begin(), batch.codes.end(), codes);
}

template <class Search>
SearchStats GpuStorage::run(size_t n, const float* x, const idx_t* cells,
                            const SearchOptions& options, Search search) const {
    const auto* const selector = options.filter.target<abi::IDSelector>();
    std::optional<gpu::Filter> filter;
    if (selector && context_->ids == gpu::Ids::device) filter = filter_for_device(*selector);
    const Turn turn(*placement_);
    regions_->table().set_statistics(options.statistics ? options.statistics->shared_from_this()
                                                        : nullptr);
    return search({*context_, *regions_, n, x, cells, options, filter ? &*filter : nullptr});
}

SearchStats GpuStorage::search(size_t n, const float* x, const idx_t* cells, size_t k,
                               const SearchOptions& options, float* distances,
                               idx_t* labels) const {
    return run(n, x, cells, options, [&](const gpu::Request& request) {
        return gpu::search(request, k, distances, labels);
    });
}

SearchStats GpuStorage::range_search(size_t n, const float* x, const idx_t* cells, float radius,
                                     const SearchOptions& options,
                                     std::vector<std::vector<Hit>>& results) const {
    return run(n, x, cells, options, [&](const gpu::Request& request) {
        return gpu::range_search(request, radius, results);
    });
}

void GpuStorage::add(size_t n, const idx_t* cells, const uint8_t* codes, const idx_t* ids,
                     idx_t first_id) {
    const Turn turn(*placement_);
    regions_->add({n, cells, codes, ids}, first_id);
}

void GpuStorage::add_linked(const Entries& entries) {
    const Turn turn(*placement_);
    regions_->add(vectors_of(entries, nullptr), 0);
}

void GpuStorage::read_links(size_t cell, size_t begin, size_t end, uint8_t* links) const {
    gpu::Batch batch;
    std::vector<gpu::Place> places;
    regions_->list(cell, begin, end, batch, places);
    regions_->read_links(places, links);
}

size_t GpuStorage::remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                          const std::vector<size_t>* only_cells) {
    const Turn turn(*placement_);
    return regions_->remove(doomed, renumber, only_cells);
}

void GpuStorage::clear() {
    const Turn turn(*placement_);
    regions_->clear();
}

}  // namespace vlq
