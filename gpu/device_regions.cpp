#include "gpu/device_regions.h"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <string>

#include "core/encode/encode.h"

namespace vlq::gpu {
namespace {

void check_total(size_t total) {
    if (total > DeviceRegions::kMostVectors)
        throw std::invalid_argument("that would put " + std::to_string(total) +
                                    " vectors on one GPU, which holds at most " +
                                    std::to_string(DeviceRegions::kMostVectors) +
                                    "; shard the index over more GPUs");
}

}  // namespace

// The vectors that are about to be added, counted by region for as long as this object lives.
class DeviceRegions::Incoming {
  public:
    explicit Incoming(DeviceRegions& owner) : owner_(owner) {}
    Incoming(const Incoming&) = delete;

    ~Incoming() {
        for (size_t i = 0; i < owner_.banks_.size(); ++i)
            for (uint32_t region : regions_[i]) owner_.banks_[i].runs[region].incoming = 0;
    }

    // Returns how many of the region's incoming vectors come before these.
    uint32_t expect(size_t cell, size_t edge, uint32_t count) {
        const size_t per_bank = owner_.cells_per_bank_;
        Bank::Run& run = owner_.runs(cell)[edge];
        if (!run.incoming)
            regions_[cell / per_bank].push_back(uint32_t(cell % per_bank * owner_.nedge_ + edge));
        return (run.incoming += count) - count;
    }

    void make_room() {
        for (size_t i = 0; i < owner_.banks_.size(); ++i) {
            const size_t first = i * owner_.cells_per_bank_;
            for (uint32_t region : regions_[i]) {
                const size_t cell = first + region / owner_.nedge_;
                owner_.table_.moved(cell, cell + 1);
            }
            if (owner_.banks_[i].make_room(owner_.context_, regions_[i]))
                owner_.table_.moved(first, first + owner_.cells_per_bank_);
        }
    }

  private:
    DeviceRegions& owner_;
    std::vector<uint32_t> regions_[kBanks];
};

DeviceRegions::DeviceRegions(Context& context)
    : context_(context),
      nedge_(context.model.shape.nedge),
      code_size_(context.model.shape.code_size()),
      cells_per_bank_((context.model.shape.nlist + kBanks - 1) / kBanks),
      bank_views_(context.stream.upload(std::vector<BankView>(kBanks))),
      table_(context) {
    for (size_t first = 0; first < context.model.shape.nlist; first += cells_per_bank_)
        banks_.emplace_back(cells_per_bank_ * nedge_, bank_views_.get() + banks_.size());
}

size_t DeviceRegions::cell_size(size_t cell) const {
    return std::accumulate(runs(cell), runs(cell) + nedge_, size_t(0),
                           [](size_t sum, const Bank::Run& run) { return sum + run.size; });
}

size_t DeviceRegions::allocated_bytes() const {
    const ModelView& model = context_.view();
    const size_t slot_bytes = 4 * model.pq_words() + 1 + (model.l2 ? 2 : 0) + sizeof(idx_t);
    size_t bytes = 0;
    for (const Bank& bank : banks_) bytes += bank.slots() * slot_bytes;
    return bytes;
}

size_t DeviceRegions::position(size_t cell, size_t slot) const {
    size_t before = 0;
    const Bank::Run* run = runs(cell);
    for (; slot - run->start >= run->size; ++run) before += run->size;
    return before + (slot - run->start);
}

StorageView DeviceRegions::storage() const {
    return {table_.on_device(), unsigned(cells_per_bank_), bank_views_.get()};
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

void DeviceRegions::add(size_t n, const idx_t* cells, const uint8_t* codes, const idx_t* ids,
                        idx_t first_id, const uint16_t* biases) {
    check_codes(context_.model.shape, n, cells, codes);
    check_total(size_ + n);
    if (!ids && n && first_id > INT64_MAX - idx_t(n - 1))
        throw std::invalid_argument("ids from " + std::to_string(first_id) +
                                    " do not fit in 64 bits");
    const auto edge = [&](size_t row) { return codes[row * code_size_ + Shape::kEdgeByte]; };
    std::vector<uint32_t> by_cell(n);
    std::iota(by_cell.begin(), by_cell.end(), 0u);
    std::sort(by_cell.begin(), by_cell.end(), [&](auto a, auto b) { return cells[a] < cells[b]; });

    Incoming incoming(*this);
    std::vector<Place> places(n);
    for (size_t row = 0; row < n; ++row)
        places[row] = {uint32_t(cells[row]), incoming.expect(size_t(cells[row]), edge(row), 1)};
    incoming.make_room();
    for (size_t row = 0; row < n; ++row) {
        const Bank::Run& run = runs(places[row].cell)[edge(row)];
        places[row].slot += run.start + run.size;
    }
    write(places, codes, biases);

    // Until here, only free slots have been written. Nothing below throws.
    for (size_t row = 0; row < n; ++row) {
        bank(places[row].cell).ids[places[row].slot] = ids ? ids[row] : first_id + idx_t(row);
        ++runs(places[row].cell)[edge(row)].size;
    }
    for (size_t begin = 0, end = 0; begin < n; begin = end) {
        const idx_t cell = cells[by_cell[begin]];
        while (end < n && cells[by_cell[end]] == cell) ++end;
        table_.count(size_t(cell), codes, &by_cell[begin], end - begin, 1);
    }
    size_ += n;
}

void DeviceRegions::write(const std::vector<Place>& places, const uint8_t* codes,
                          const uint16_t* biases) {
    if (places.empty()) return;
    Stream& stream = context_.stream;
    Place* device_places;
    uint8_t* device_codes;
    uint16_t* device_biases;
    const size_t tile = context_.scratch.tile(
        places.size(),
        {{device_places, 1}, {device_codes, code_size_}, {device_biases, biases ? 1u : 0u}});
    for (size_t begin = 0; begin < places.size(); begin += tile) {
        const size_t n = std::min(tile, places.size() - begin);
        stream.upload(device_places, &places[begin], n);
        stream.upload(device_codes, codes + begin * code_size_, n * code_size_);
        if (biases) stream.upload(device_biases, biases + begin, n);
        append(stream, context_.view(), storage(), n, device_places, device_codes, device_biases);
    }
    stream.wait();
}

void DeviceRegions::list(size_t cell, size_t begin, size_t end, Batch& batch,
                         std::vector<Place>& places) const {
    for (size_t edge = 0, first = 0; edge < nedge_; first += runs(cell)[edge++].size) {
        const Bank::Run& run = runs(cell)[edge];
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
    for (Bank& bank : banks_) bank.clear();
    size_ = 0;
}

}  // namespace vlq::gpu
