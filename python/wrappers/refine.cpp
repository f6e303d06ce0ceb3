// IndexRefine. Over float vectors its time goes to waiting for each of them in turn, so here the
// next ones are fetched meanwhile.
#include <algorithm>
#include <cfloat>
#include <stdexcept>

#include "core/kernels/kernels.h"
#include "core/search/best_k.h"
#include "index/vlq_index.h"
#include "python/abi/library.h"
#include "python/abi/wrappers.h"
#include "python/wrappers/adopt.h"
#include "python/wrappers/wrapper.h"

namespace vlq {
namespace {

// Ranks n shortlists of `size` ids by their vectors' true distances, and writes the best k of each.
void rank(abi::Flat flat, size_t n, const float* x, const idx_t* shortlists, size_t size, size_t k,
          float* distances, idx_t* labels) {
    const size_t d = flat.d();
    const bool is_l2 = flat.metric() == Metric::l2;
    const auto measure = is_l2 ? kernels().row_distances : kernels().row_products;
    std::vector<int32_t> rows(size);
    std::vector<float> values(size);
    std::vector<Hit> hits;
    for (size_t query = 0; query < n; ++query, x += d, shortlists += size) {
        const size_t count = size_t(std::find(shortlists, shortlists + size, -1) - shortlists);
        for (size_t i = 0; i < count; ++i) {
            if (size_t(shortlists[i]) >= size_t(flat.ntotal()))
                throw std::runtime_error(
                    "id " + std::to_string(shortlists[i]) +
                    " is not a position in the refining index; add through the IndexRefine");
            rows[i] = int32_t(shortlists[i]);
        }
        measure(flat.vectors(), d, rows.data(), count, x, values.data());
        hits.clear();
        for (size_t i = 0; i < count; ++i) {
            const bool is_usable = is_l2 ? values[i] < FLT_MAX : values[i] > -FLT_MAX;  // not NaN
            if (is_usable) hits.push_back({values[i], rows[i]});
        }
        write_best(hits, k, flat.metric(), distances + query * k, labels + query * k);
    }
}

class Refine final : public Wrapper {
  public:
    explicit Refine(abi::Index index) : Wrapper(index) {}

  private:
    bool adds_in_parts() const override { return true; }

    void reconstruct_locked(size_t n, const idx_t* ids, float* x) override {
        const abi::Index refining = abi::parts_of(self()).at(1);
        if (!holds_vlq(refining.object, false)) return Wrapper::reconstruct_locked(n, ids, x);
        abi::method::reconstruct_batch(refining.object, idx_t(n), ids, x);
    }

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                abi::SearchParameters params) override {
        const Reading lock = reading();
        const std::vector<abi::Index> parts = abi::parts_of(self());
        const abi::Refine refine{self()};
        const bool plain = parts.size() == 2 && VlqIndex::find(parts[0].object) &&
                           abi::Flat::is(parts[1]) && parts[1].metric() == parts[0].metric() &&
                           parts[1].metric() == self().metric() && parts[1].ntotal() <= INT32_MAX;
        const float wanted = float(k) * refine.k_factor();
        if (params || !plain || n <= 0 || k <= 0 || !self().is_trained() ||
            !(wanted >= float(k) && wanted < 1e7f))
            return Wrapper::search(n, x, k, distances, labels, params);

        const size_t size = size_t(wanted), d = self().d(), best = size_t(k);
        std::vector<idx_t> shortlists(size_t(n) * size);
        VlqIndex::find(parts[0].object)->shortlist(size_t(n), x, size, shortlists.data());
        parallel_for(size_t(n), 16, abi::check_interrupt, [&](size_t begin, size_t end) {
            rank({parts[1]}, end - begin, x + begin * d, &shortlists[begin * size], size, best,
                 distances + begin * best, labels + begin * best);
        });
    }
};

}  // namespace

void derive_refine(abi::Index index) { new Refine(index); }

}  // namespace vlq
