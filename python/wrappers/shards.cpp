// IndexShards and IndexShardsIVF. Faiss's IndexShardsIVF drops a call's parameters, filter and all,
// and under successive_ids a filter is asked about each shard's own ids. Its common quantizer
// also fixes the cells, which a target_recall must be free to choose. So we run such searches.
#include <algorithm>
#include <stdexcept>

#include "core/search/best_k.h"
#include "index/vlq_index.h"
#include "python/abi/layers.h"
#include "python/abi/wrappers.h"
#include "python/wrappers/wrapper.h"

namespace vlq {
namespace {

namespace method = abi::method;

// The same number for each query, best first, padded with the id -1.
struct Results {
    explicit Results(size_t size) : distances(size), labels(size) {}
    std::vector<float> distances;
    std::vector<idx_t> labels;
};

void merge(const std::vector<Results>& parts, Metric metric, size_t n, size_t k, float* distances,
           idx_t* labels) {
    std::vector<Hit> found;
    for (size_t first = 0; first < n * k; first += k) {
        found.clear();
        for (const Results& part : parts)
            for (size_t i = first; i < first + k; ++i)
                if (part.labels[i] >= 0) found.push_back({part.distances[i], part.labels[i]});
        write_best(found, k, metric, distances + first, labels + first);
    }
}

bool any_seeks_recall(const std::vector<abi::Index>& parts, abi::SearchParameters ivf_params) {
    return std::any_of(parts.begin(), parts.end(), [&](abi::Index part) {
        const VlqIndex* const ours = VlqIndex::find(part.object);
        return ours && ours->settings_for(ivf_params).target_recall > 0;
    });
}

class Shards final : public ThreadedWrapper {
  public:
    using ThreadedWrapper::ThreadedWrapper;

  private:
    // How many cells the common quantizer is to find, or 0 if each shard finds its own.
    size_t common_nprobe(const abi::Layers& layers, const std::vector<abi::Index>& parts) const {
        const abi::Index quantizer = abi::Shards{{self()}}.common_quantizer();
        if (!quantizer || parts.empty() || any_seeks_recall(parts, layers.ivf)) return 0;
        for (const abi::Index part : parts)
            if (abi::kind_of(part) != abi::Kind::ivf) return 0;
        const bool is_given = layers.ivf && abi::settings_of(layers.ivf).has_nprobe;
        return std::min(is_given ? layers.ivf.nprobe() : abi::nprobe_of(parts[0]),
                        size_t(quantizer.ntotal()));
    }

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                abi::SearchParameters params) override {
        const Reading lock = reading();
        const abi::Shards shards{{self()}};
        const std::vector<abi::Index> parts = abi::parts_of(shards);
        const bool pins_cells = shards.common_quantizer() && any_seeks_recall(parts, {});
        if (k <= 0 || (!params && !pins_cells))
            return Wrapper::search(n, x, k, distances, labels, params);
        abi::Layers layers(params);
        const abi::Filter filter = layers.filter();

        const size_t nprobe = common_nprobe(layers, parts);
        Results cells(checked_count(n) * nprobe);
        if (nprobe) {
            layers.k_factors.clear();
            shards.common_quantizer().search(
                n, x, nprobe, cells.distances.data(), cells.labels.data(),
                layers.ivf ? layers.ivf.quantizer_params() : abi::SearchParameters{});
        }

        std::vector<idx_t> first_ids(parts.size());
        if (shards.successive_ids()) {
            for (size_t i = 1; i < parts.size(); ++i)
                first_ids[i] = first_ids[i - 1] + parts[i - 1].ntotal();
        }
        std::vector<Results> results(parts.size(), Results(size_t(n * k)));
        shards.for_each_part([&](size_t number, abi::Index part) {
            const idx_t first_id = first_ids[number];
            const auto shifted = [&](idx_t id) { return filter(first_id + id); };
            abi::Forwarded own(layers, filter && first_id ? shifted : filter, nprobe);
            Results& found = results[number];
            if (nprobe)
                method::search_preassigned(part.object, n, x, k, cells.labels.data(),
                                           cells.distances.data(), found.distances.data(),
                                           found.labels.data(), false, own.get(), {});
            else
                method::search(part.object, n, x, k, found.distances.data(), found.labels.data(),
                               filter ? own.get() : params);
            for (idx_t& label : found.labels)
                if (label >= 0) label += first_id;
        });
        merge(results, shards.metric(), n, k, distances, labels);
    }

    size_t remove_ids(abi::IDSelector selector) override {
        if (current_call.renumbers && abi::parts_of(self()).size() > 1)
            throw std::runtime_error(
                "remove_ids is not supported by an IndexIDMap around shards; give the shards the "
                "ids themselves, or give each an IndexIDMap");
        return Wrapper::remove_ids(selector);
    }
};

}  // namespace

void derive_shards(abi::Index index) { new Shards(index); }

}  // namespace vlq
