#include "gpu/runtime/scratch.h"

#include <algorithm>
#include <cstdint>
#include <utility>

namespace vlq::gpu {
namespace {

constexpr size_t kAlignment = 256;  // cudaMalloc's; Faiss's pool promises only 16

size_t aligned(size_t n) { return (n + kAlignment - 1) / kAlignment * kAlignment; }

}  // namespace

Scratch::~Scratch() {
    release_on(stream_.device(), [&] { release(); });
}

size_t Scratch::tile(size_t n, const std::vector<Need>& needs) {
    const auto [items, pooled] = fit(n, needs);
    if (pooled)
        borrow(items, needs);
    else
        allocate_own(items, needs);
    return items;
}

size_t Scratch::fitting(size_t n, const std::vector<Need>& needs) { return fit(n, needs).items; }

Scratch::Fit Scratch::fit(size_t n, const std::vector<Need>& needs) {
    give_back();
    size_t item_bytes = 0, fixed_bytes = 0;
    for (const Need& need : needs) {
        item_bytes += need.item_bytes;
        fixed_bytes += need.fixed_bytes;
    }
    const auto within = [&](size_t room, size_t padding) {
        return (room - std::min(room, fixed_bytes + padding)) / item_bytes;
    };
    const size_t items = std::clamp<size_t>(within(budget, 0), 1, std::min(n, kLargestTile));

    // A pool so small that its tiles would leave multiprocessors idle is passed over.
    const size_t pooled = pool_ ? within(pool_->available(), (needs.size() + 2) * kAlignment) : 0;
    if (pooled >= std::min(items, 4 * stream_.limits().multiprocessors))
        return {std::min(items, pooled), true};
    return {items, false};
}

void Scratch::borrow(size_t items, const std::vector<Need>& needs) {
    size_t total = kAlignment;
    for (const Need& need : needs) total += aligned(need.bytes(items));
    borrowed_ = pool_->take(total, stream_.handle());
    char* next = reinterpret_cast<char*>(aligned(reinterpret_cast<uintptr_t>(borrowed_)));
    for (const Need& need : needs) {
        need.give(need.bytes(items) ? next : nullptr);
        next += aligned(need.bytes(items));
    }
}

void Scratch::allocate_own(size_t items, const std::vector<Need>& needs) {
    arrays_.resize(std::max(arrays_.size(), needs.size()));
    const auto wanted = [&](size_t i) { return i < needs.size() ? needs[i].bytes(items) : 0; };
    size_t total = 0;
    for (size_t i = 0; i < arrays_.size(); ++i) total += std::max(arrays_[i].bytes, wanted(i));
    for (size_t i = 0; i < arrays_.size(); ++i)
        if (arrays_[i].bytes < wanted(i) || (total > budget && arrays_[i].bytes > wanted(i)))
            arrays_[i] = {};

    for (size_t i = 0; i < needs.size(); ++i) {
        if (!arrays_[i].memory) arrays_[i] = {allocate<char>(wanted(i)), wanted(i)};
        needs[i].give(wanted(i) ? arrays_[i].memory.get() : nullptr);
    }
}

void Scratch::give_back() {
    if (borrowed_) pool_->give_back(std::exchange(borrowed_, nullptr));
}

size_t Scratch::release() {
    size_t bytes = 0;
    for (const Array& array : arrays_) bytes += array.bytes;
    arrays_.clear();
    return bytes;
}

}  // namespace vlq::gpu
