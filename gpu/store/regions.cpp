#include "gpu/store/regions.h"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <string>

#include "core/encode/encode.h"

namespace vlq::gpu {

void DeviceRegions::check_total(size_t total) {
    if (total > kMostVectors)
        throw std::invalid_argument("that would put " + std::to_string(total) +
                                    " vectors on one GPU, which holds at most " +
                                    std::to_string(kMostVectors) +
                                    "; shard the index over more GPUs");
}

// The vectors that are about to be added, counted by region for as long as this object lives.
class DeviceRegions::Incoming {
  public:
    explicit Incoming(DeviceRegions& owner) : owner_(owner) {}
    Incoming(const Incoming&) = delete;

    ~Incoming() {
        for (size_t i = 0; i < owner_.arenas_.size(); ++i)
            for (uint32_t region : regions_[i]) owner_.arenas_[i].runs[region].incoming = 0;
    }

    // Returns how many of the region's incoming vectors come before these.
    uint32_t expect(size_t cell, size_t edge, uint32_t count) {
        const size_t per_arena = owner_.cells_per_arena_;
        Arena::Run& run = owner_.runs(cell)[edge];
        if (!run.incoming)
            regions_[cell / per_arena].push_back(uint32_t(cell % per_arena * owner_.nedge_ + edge));
        const uint32_t before = run.incoming;
        run.incoming += count;
        return before;
    }

    void make_room() {
        for (size_t i = 0; i < owner_.arenas_.size(); ++i) {
            const size_t first = i * owner_.cells_per_arena_;
            for (uint32_t region : regions_[i]) {
                const size_t cell = first + region / owner_.nedge_;
                owner_.table_.moved(cell, cell + 1);
            }
            if (owner_.arenas_[i].make_room(regions_[i]))
                owner_.table_.moved(first, first + owner_.cells_per_arena_);
        }
    }

  private:
    DeviceRegions& owner_;
    std::vector<uint32_t> regions_[kArenas];
};

DeviceRegions::DeviceRegions(Context& context)
    : context_(context),
      nedge_(context.model.shape.nedge),
      code_size_(context.model.shape.code_size()),
      cells_per_arena_((context.model.shape.nlist + kArenas - 1) / kArenas),
      arena_views_(context.stream.upload(std::vector<ArenaView>(kArenas))),
      table_(context) {
    for (size_t first = 0; first < context.model.shape.nlist; first += cells_per_arena_)
        arenas_.emplace_back(context, cells_per_arena_ * nedge_,
                             arena_views_.get() + arenas_.size());
}

size_t DeviceRegions::cell_size(size_t cell) const {
    return std::accumulate(runs(cell), runs(cell) + nedge_, size_t(0),
                           [](size_t sum, const Arena::Run& run) { return sum + run.size; });
}

size_t DeviceRegions::device_bytes() const {
    size_t bytes = 0;
    for (const Arena& arena : arenas_) bytes += arena.device_bytes();
    return bytes;
}

size_t DeviceRegions::host_bytes() const {
    size_t bytes = 0;
    for (const Arena& arena : arenas_)
        bytes += arena.host.ids.size() * sizeof(idx_t) + arena.host.links.size();
    return bytes;
}

idx_t DeviceRegions::pair(size_t cell, size_t slot) const {
    size_t before = 0;
    const Arena::Run* run = runs(cell);
    for (; slot - run->start >= run->size; ++run) before += run->size;
    return idx_t(cell << 32 | (before + slot - run->start));
}

StorageView DeviceRegions::storage() const {
    return {table_.on_device(), unsigned(cells_per_arena_), arena_views_.get()};
}

StorageView DeviceRegions::view() {
    table_.upload([&](size_t cell) { return runs(cell); });
    return storage();
}

void DeviceRegions::reserve(const std::vector<uint32_t>& counts) {
    check_total(std::accumulate(counts.begin(), counts.end(), size_));
    Incoming incoming(*this);
    for (size_t i = 0; i < counts.size(); ++i)
        if (counts[i]) incoming.expect(i / nedge_, i % nedge_, counts[i]);
    incoming.make_room();
}

void DeviceRegions::resize(size_t arena, size_t slots) {
    arenas_[arena].resize(slots);
    table_.moved(arena * cells_per_arena_, (arena + 1) * cells_per_arena_);
}

void DeviceRegions::reserve(size_t total) {
    check_total(total);
    if (total <= size_) return;
    // An eighth more than an even share allows for cells of unequal sizes.
    const size_t share = total * cells_per_arena_ / context_.model.shape.nlist * 9 / 8;
    for (size_t i = 0; i < arenas_.size(); ++i)
        if (arenas_[i].slots() < share) resize(i, share);
}

void DeviceRegions::shrink_to_fit() {
    for (size_t i = 0; i < arenas_.size(); ++i) {
        size_t size = 0;
        for (const Arena::Run& run : arenas_[i].runs) size += run.size;
        if (arenas_[i].slots() >= size + Slot::kPerBlock) resize(i, size);
    }
}

void DeviceRegions::add(NewVectors vectors, idx_t first_id) {
    const size_t n = vectors.n;
    const idx_t* const cells = vectors.cells;
    const uint8_t* const codes = vectors.codes;
    check_codes(context_.model, n, cells, codes);
    check_total(size_ + n);
    if (!vectors.ids && n && first_id > INT64_MAX - idx_t(n - 1))
        throw std::invalid_argument("ids from " + std::to_string(first_id) +
                                    " do not fit in 64 bits");
    std::vector<idx_t> counted(vectors.ids ? 0 : n);
    for (size_t row = 0; row < counted.size(); ++row) counted[row] = first_id + idx_t(row);
    if (!vectors.ids) vectors.ids = counted.data();
    const auto edge = [&](size_t row) { return codes[row * code_size_ + Shape::kEdgeByte]; };
    std::vector<uint32_t> by_cell(n);
    std::iota(by_cell.begin(), by_cell.end(), 0u);
    std::sort(by_cell.begin(), by_cell.end(), [&](auto a, auto b) { return cells[a] < cells[b]; });

    for (Arena& arena : arenas_)
        arena.widen_links(vectors.link_count * link_width(context_.model.shape));
    Incoming incoming(*this);
    std::vector<Place> places(n);
    for (size_t row = 0; row < n; ++row)
        places[row] = {uint32_t(cells[row]), incoming.expect(size_t(cells[row]), edge(row), 1)};
    incoming.make_room();
    for (size_t row = 0; row < n; ++row) {
        const Arena::Run& run = runs(places[row].cell)[edge(row)];
        places[row].slot += run.start + run.size;
        if (uint64_t(vectors.ids[row]) >> 32) arena(places[row].cell).widen_ids();
    }
    write(places, vectors);

    // Until here, only free slots have been written. Nothing below throws.
    link_count_ = std::max(link_count_, vectors.link_count);
    for (size_t row = 0; row < n; ++row) ++runs(places[row].cell)[edge(row)].size;
    for (size_t begin = 0, end = 0; begin < n; begin = end) {
        const idx_t cell = cells[by_cell[begin]];
        while (end < n && cells[by_cell[end]] == cell) ++end;
        table_.count(size_t(cell), codes, &by_cell[begin], end - begin, 1);
    }
    size_ += n;
}

void DeviceRegions::write(const std::vector<Place>& places, const NewVectors& vectors) {
    if (places.empty()) return;
    Stream& stream = context_.stream;
    AppendTile tile;
    const size_t most =
        context_.scratch.tile(places.size(), {{tile.places, 1},
                                              {tile.codes, code_size_},
                                              {tile.biases, vectors.biases != nullptr},
                                              {tile.ids, context_.ids == Ids::device}});
    for (size_t begin = 0; begin < places.size(); begin += most) {
        if (begin) stream.next_tile();
        const size_t n = std::min(most, places.size() - begin);
        stream.upload(tile.places, &places[begin], n);
        stream.upload(tile.codes, vectors.codes + begin * code_size_, n * code_size_);
        if (tile.biases) stream.upload(tile.biases, vectors.biases + begin, n);
        if (tile.ids) stream.upload(tile.ids, vectors.ids + begin, n);
        append(stream, context_.view(), storage(), n, tile);
    }
    stream.wait();

    const size_t given = vectors.link_count * link_width(context_.model.shape);
    for (size_t i = 0; i < places.size(); ++i) {
        HostColumns& host = arena(places[i].cell).host;
        if (context_.ids != Ids::nowhere) host.ids[places[i].slot] = vectors.ids[i];
        uint8_t* const links = host.links.data() + places[i].slot * host.link_bytes;
        std::fill_n(links, host.link_bytes, kNoLinkByte);
        std::copy_n(vectors.links + i * given, given, links);
    }
}

void DeviceRegions::read_links(const std::vector<Place>& places, uint8_t* links) const {
    const size_t bytes = link_count_ * link_width(context_.model.shape);
    for (const Place& place : places) {
        const HostColumns& host = arenas_[place.cell / cells_per_arena_].host;
        links = std::copy_n(host.links.data() + place.slot * host.link_bytes, bytes, links);
    }
}

void DeviceRegions::list(size_t cell, size_t begin, size_t end, Batch& batch,
                         std::vector<Place>& places) const {
    for (size_t edge = 0, first = 0; edge < nedge_; first += runs(cell)[edge++].size) {
        const Arena::Run& run = runs(cell)[edge];
        for (size_t at = std::max(begin, first); at < std::min(end, first + run.size); ++at) {
            places.push_back({uint32_t(cell), uint32_t(run.start + at - first)});
            batch.cells.push_back(idx_t(cell));
            batch.ids.push_back(id(cell, places.back().slot));
            batch.codes.insert(batch.codes.end(), code_size_, uint8_t(edge));
        }
    }
}

void DeviceRegions::gather(const std::vector<Place>& places, Batch& batch) {
    if (places.empty()) return;
    Stream& stream = context_.stream;
    Place* device_places;
    uint8_t* device_codes;
    const size_t tile =
        context_.scratch.tile(places.size(), {{device_places, 1}, {device_codes, code_size_}});
    for (size_t begin = 0; begin < places.size(); begin += tile) {
        const size_t n = std::min(tile, places.size() - begin);
        uint8_t* codes = &batch.codes[begin * code_size_];
        stream.upload(device_places, &places[begin], n);
        stream.upload(device_codes, codes, n * code_size_);  // for their edge bytes
        gather_codes(stream, context_.view(), storage(), n, device_places, device_codes);
        stream.download(codes, device_codes, n * code_size_);
    }
    stream.wait();
}

void DeviceRegions::clear() {
    for (size_t cell = 0; cell < context_.model.shape.nlist; ++cell) table_.count_out(cell);
    for (Arena& arena : arenas_) arena.clear();
    size_ = 0;
}

}  // namespace vlq::gpu
