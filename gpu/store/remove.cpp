// A cell that loses vectors is read back, and its survivors are written over its own slots. That
// keeps their order, and needs no device memory beyond the scratch that the reading took.
#include <algorithm>

#include "gpu/store/regions.h"

namespace vlq::gpu {

size_t DeviceRegions::remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                             const std::vector<size_t>* only_cells) {
    const size_t nlist = context_.model.shape.nlist;
    std::vector<bool> looked_at(nlist, !only_cells);
    if (only_cells)
        for (const size_t cell : *only_cells) looked_at[cell] = true;

    Batch batch;
    std::vector<Place> places;
    std::vector<idx_t> dropped_ids;
    std::vector<uint32_t> dropped_rows;
    for (size_t cell = 0; cell < nlist; ++cell) {
        if (!looked_at[cell]) continue;
        const size_t dropped_before = dropped_rows.size();
        size_t row = places.size();
        for (const Arena::Run* run = runs(cell); run < runs(cell) + nedge_; ++run)
            for (size_t slot = run->start; slot < run->start + run->size; ++slot, ++row) {
                if (!doomed(id(cell, slot))) continue;
                if (renumber && id(cell, slot) >= 0) dropped_ids.push_back(id(cell, slot));
                dropped_rows.push_back(uint32_t(row));
            }
        if (dropped_rows.size() > dropped_before) list(cell, 0, SIZE_MAX, batch, places);
    }
    gather(places, batch);

    // Within a region, the vectors behind a dropped one move up.
    const auto edge = [&](size_t row) { return batch.codes[row * code_size_ + Shape::kEdgeByte]; };
    Batch moved;
    std::vector<Place> sources, targets;
    for (size_t row = 0, next = 0, gap = 0; row < places.size(); ++row) {
        if (row && (batch.cells[row] != batch.cells[row - 1] || edge(row) != edge(row - 1)))
            gap = 0;
        if (next < dropped_rows.size() && dropped_rows[next] == row) {
            ++next;
            ++gap;
        } else if (gap) {
            const uint8_t* code = &batch.codes[row * code_size_];
            sources.push_back(places[row]);
            targets.push_back({places[row].cell, uint32_t(places[row].slot - gap)});
            moved.ids.push_back(batch.ids[row]);
            moved.codes.insert(moved.codes.end(), code, code + code_size_);
        }
    }
    std::vector<uint8_t> links(sources.size() * link_count_ * link_width(context_.model.shape));
    read_links(sources, links.data());
    NewVectors vectors{targets.size(), nullptr, moved.codes.data(), moved.ids.data()};
    vectors.links = links.data();
    vectors.link_count = link_count_;
    write(targets, vectors);

    for (size_t begin = 0, end = 0; begin < dropped_rows.size(); begin = end) {
        const size_t cell = places[dropped_rows[begin]].cell;
        for (; end < dropped_rows.size() && places[dropped_rows[end]].cell == cell; ++end)
            --runs(cell)[edge(dropped_rows[end])].size;
        table_.count(cell, batch.codes.data(), &dropped_rows[begin], end - begin, -1);
    }
    size_ -= dropped_rows.size();

    if (!dropped_ids.empty() && context_.ids != Ids::nowhere) {
        std::sort(dropped_ids.begin(), dropped_ids.end());
        dropped_ids.erase(std::unique(dropped_ids.begin(), dropped_ids.end()), dropped_ids.end());
        for (Arena& arena : arenas_) {
            for (const Arena::Run& run : arena.runs)
                for (size_t slot = run.start; slot < run.start + run.size; ++slot) {
                    idx_t& id = arena.host.ids[slot];
                    id -= std::lower_bound(dropped_ids.begin(), dropped_ids.end(), id) -
                          dropped_ids.begin();
                }
            arena.upload_ids();
        }
        context_.stream.wait();
    }
    return dropped_rows.size();
}

}  // namespace vlq::gpu
