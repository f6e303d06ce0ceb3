#include "core/search/make_links.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "core/encode/encode.h"
#include "core/search/search.h"

namespace vlq {
namespace {

// Vectors are numbered cell by cell, in the order of their positions.
class Linker {
  public:
    Linker(const Regions& regions, size_t count, const Poll& poll);

    size_t unlinked() const { return size_t(std::count(needs_.begin(), needs_.end(), true)); }
    // Links the vectors that need it from `number` on, a batch of them. Moves `number` past those,
    // and returns how many they were.
    size_t link_batch(size_t& number);
    void add_reverse_links();
    void store(Regions& regions) const;

  private:
    // A region with a vector that counts this one among its nearest, at this rank.
    struct Offer {
        uint64_t region : 48, rank : 16;
    };
    static constexpr Offer kNoOffer{0, UINT16_MAX};

    size_t cell_of(size_t number) const;
    size_t region_at(size_t cell, size_t position) const;
    void link(size_t number, const idx_t* neighbours);
    void offer(size_t number, size_t region, size_t rank);

    const Regions& regions_;
    const Shape& shape_;
    const size_t count_, width_, no_link_, neighbours_, reverse_count_;
    SearchOptions options_;
    std::vector<size_t> firsts_;  // nlist + 1: the number of each cell's first vector
    std::vector<bool> needs_;
    std::vector<uint8_t> links_;
    std::vector<Offer> offers_;  // reverse_count_ for each vector, best first
};

// These were fitted on sentences and tokens-xlmr. The neighbours that are most worth a link are
// those that a short search misses, so the recall counts for more than their number or order.
constexpr size_t kSpareNeighbours = 12;  // as some share a region
constexpr double kNeighbourRecall = 0.93, kKFactor = 1.5;
constexpr double kReverseShare = 0.5;

Linker::Linker(const Regions& regions, size_t count, const Poll& poll)
    : regions_(regions),
      shape_(regions.model().shape),
      count_(count),
      width_(link_width(shape_)),
      no_link_(link_limit(shape_)),
      neighbours_(count + kSpareNeighbours),
      reverse_count_(size_t(kReverseShare * double(count))),
      firsts_(1),
      needs_(regions.size(), true),
      links_(regions.size() * count * width_, kNoLinkByte),
      offers_(regions.size() * reverse_count_, kNoOffer) {
    options_.target_recall = kNeighbourRecall;
    options_.k_factor = kKFactor;
    options_.coarse_search = CoarseSearch::fast;
    options_.link_breadth = 0;
    options_.any_order = options_.store_pairs = true;
    options_.poll = poll;

    std::vector<uint8_t> old(regions.link_bytes());
    for (size_t cell = 0; cell < shape_.nlist; ++cell) {
        const size_t first = firsts_.back(), size = regions.cell_size(cell);
        firsts_.push_back(first + size);
        if (regions.link_count() < count) continue;
        for (size_t position = 0; position < size; ++position) {
            regions.read_links(cell, position, position + 1, old.data());
            needs_[first + position] = load_link(old.data(), width_) >= no_link_;
        }
    }
}

size_t Linker::cell_of(size_t number) const {
    return size_t(std::upper_bound(firsts_.begin(), firsts_.end(), number) - firsts_.begin()) - 1;
}

size_t Linker::region_at(size_t cell, size_t position) const {
    const uint64_t* offsets = regions_.cell(cell).offsets;
    const uint64_t* after = std::upper_bound(offsets, offsets + shape_.nedge, position);
    return cell * shape_.nedge + size_t(after - offsets) - 1;
}

size_t Linker::link_batch(size_t& number) {
    constexpr size_t kBatchFloats = size_t(1) << 20;
    const size_t most = std::max(kBatchFloats / std::max(shape_.d, neighbours_), thread_count());
    std::vector<size_t> numbers;
    for (; number < needs_.size() && numbers.size() < most; ++number)
        if (needs_[number]) numbers.push_back(number);
    const size_t n = numbers.size();

    std::vector<idx_t> cells(n), neighbours(n * neighbours_);
    std::vector<uint8_t> codes(n * shape_.code_size());
    for (size_t i = 0; i < n; ++i) {
        const size_t cell = cell_of(numbers[i]), position = numbers[i] - firsts_[cell];
        cells[i] = idx_t(cell);
        regions_.read(cell, position, position + 1, nullptr, &codes[i * shape_.code_size()]);
    }
    std::vector<float> x(n * shape_.d), distances(neighbours.size());
    decode(regions_.model(), n, cells.data(), codes.data(), x.data());
    search(regions_, n, x.data(), nullptr, neighbours_, options_, distances.data(),
           neighbours.data());
    for (size_t i = 0; i < n; ++i) link(numbers[i], &neighbours[i * neighbours_]);
    return n;
}

// Neighbours are cell << 32 | position, nearest first.
void Linker::link(size_t number, const idx_t* neighbours) {
    const size_t own_cell = cell_of(number), own = region_at(own_cell, number - firsts_[own_cell]);
    std::vector<size_t> linked;
    for (size_t rank = 0; rank < neighbours_ && neighbours[rank] >= 0; ++rank) {
        const size_t cell = size_t(neighbours[rank]) >> 32, position = uint32_t(neighbours[rank]);
        const size_t region = region_at(cell, position);
        if (region == own) continue;
        offer(firsts_[cell] + position, own, rank);
        if (region < no_link_ && linked.size() < count_ &&
            std::count(linked.begin(), linked.end(), region) == 0)
            linked.push_back(region);
    }
    if (linked.empty()) linked.push_back(own);  // which says that it has been linked
    for (size_t i = 0; i < linked.size(); ++i)
        store_link(&links_[(number * count_ + i) * width_], width_, linked[i]);
}

void Linker::offer(size_t number, size_t region, size_t rank) {
    if (reverse_count_ == 0) return;
    Offer *first = &offers_[number * reverse_count_], *last = first + reverse_count_ - 1;
    Offer* place = std::find_if(first, last, [&](Offer old) { return old.region == region; });
    if (place->rank <= rank) return;
    for (; place > first && place[-1].rank > rank; --place) *place = place[-1];
    *place = {region & ((uint64_t(1) << 48) - 1), uint16_t(rank)};
}

// A vector that is in no other's short list of neighbours could not be reached. So each vector's
// last links give way to the regions of those that count it among their nearest.
void Linker::add_reverse_links() {
    std::vector<size_t> forward, chosen;
    for (size_t number = 0; number < needs_.size(); ++number) {
        if (!needs_[number]) continue;
        uint8_t* links = &links_[number * count_ * width_];
        forward.clear();
        for (size_t i = 0; i < count_; ++i)
            forward.push_back(load_link(links + i * width_, width_));
        chosen.clear();
        const auto choose = [&](size_t region) {
            if (region < no_link_ && chosen.size() < count_ &&
                std::count(chosen.begin(), chosen.end(), region) == 0)
                chosen.push_back(region);
        };
        for (size_t i = 0; i < count_ - reverse_count_; ++i) choose(forward[i]);
        for (size_t i = 0; i < reverse_count_; ++i) {
            const Offer offer = offers_[number * reverse_count_ + i];
            if (offer.rank != kNoOffer.rank) choose(offer.region);
        }
        for (const size_t region : forward) choose(region);
        for (size_t i = 0; i < chosen.size(); ++i)
            store_link(links + i * width_, width_, chosen[i]);
    }
}

void Linker::store(Regions& regions) const {
    const size_t bytes = regions.link_bytes();
    for (size_t cell = 0; cell < shape_.nlist; ++cell) {
        uint8_t* to = regions.writable_links(cell);
        for (size_t number = firsts_[cell]; number < firsts_[cell + 1]; ++number) {
            if (needs_[number]) std::copy_n(&links_[number * bytes], bytes, to);
            to += regions.extra_bytes();
        }
    }
}

}  // namespace

void make_links(Regions& regions, size_t count, const Poll& poll, const LinkProgress& progress) {
    check_link_count(count);
    if (count == 0) return regions.set_link_count(0);
    Linker linker(regions, count, poll);
    const size_t total = linker.unlinked();
    for (size_t number = 0, done = 0; done < total;) {
        done += linker.link_batch(number);
        if (poll) poll();
        if (progress) progress(done, total);
    }
    linker.add_reverse_links();
    regions.set_link_count(count);
    linker.store(regions);
}

}  // namespace vlq
