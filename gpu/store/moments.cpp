#include "gpu/store/moments.h"

#include <algorithm>
#include <array>

#include "core/support/half.h"

namespace vlq::gpu {

RegionMoments::RegionMoments(const Shape& shape)
    : nedge_(shape.nedge), moments_(shape.nregion()), versions_(shape.nlist) {}

void RegionMoments::add(size_t cell, const Moments* moments, int sign) {
    using Fields = std::array<int64_t, Moments::kFields>;
    const std::lock_guard lock(mutex_);
    for (size_t edge = 0; edge < nedge_; ++edge) {
        Moments& total = moments_[cell * nedge_ + edge];
        Fields sums = bit_cast<Fields>(total);
        const Fields terms = bit_cast<Fields>(moments[edge]);
        for (size_t i = 0; i < sums.size(); ++i) sums[i] += sign * terms[i];
        std::memcpy(static_cast<void*>(&total), sums.data(), sizeof total);
    }
    versions_[cell] = ++version_;
}

void RegionMoments::read(size_t cell, Moments* moments) const {
    const std::lock_guard lock(mutex_);
    std::copy_n(&moments_[cell * nedge_], nedge_, moments);
}

void RegionMoments::mark_changes(uint64_t& version, std::vector<bool>& cells) const {
    const std::lock_guard lock(mutex_);
    if (version == version_) return;
    for (size_t cell = 0; cell < versions_.size(); ++cell)
        if (versions_[cell] > version) cells[cell] = true;
    version = version_;
}

}  // namespace vlq::gpu
