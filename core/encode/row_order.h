// The order in which the rows of a batch are encoded.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/support/prefetch.h"

namespace vlq {

// Near vectors read the same centroids, which stay in the cache if those vectors come together.
// No result depends on the order.
class RowOrder {
  public:
    // Sorts n rows by bin_of(row), which is less than `bins`.
    template <class BinOf>
    RowOrder(size_t n, size_t bins, BinOf bin_of) : rows_(n) {
        std::vector<size_t> starts(bins + 1);
        for (size_t row = 0; row < n; ++row) ++starts[bin_of(row) + 1];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        for (size_t row = 0; row < n; ++row) rows_[starts[bin_of(row)]++] = row;
    }

    size_t operator[](size_t place) const { return rows_[place]; }

    // These copy the rows at places `begin` to `end`, of `width` values each, out of a whole batch
    // and back into one.
    template <class T>
    void gather(size_t begin, size_t end, const T* batch, size_t width, T* out) const {
        constexpr size_t kAhead = 4, kMostBytes = 512;
        for (size_t place = begin; place < end; ++place, out += width) {
            if (place + kAhead < rows_.size())
                prefetch(batch + rows_[place + kAhead] * width,
                         std::min(width * sizeof(T), kMostBytes));
            std::copy_n(batch + rows_[place] * width, width, out);
        }
    }
    template <class T>
    void scatter(size_t begin, size_t end, const T* rows, size_t width, T* batch) const {
        for (size_t place = begin; place < end; ++place, rows += width)
            std::copy_n(rows, width, batch + rows_[place] * width);
    }

  private:
    std::vector<size_t> rows_;
};

}  // namespace vlq
