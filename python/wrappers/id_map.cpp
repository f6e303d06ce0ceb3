// IndexIDMap and IndexIDMap2. Faiss's searches translate only the outermost selector, and do so by
// writing to the caller's parameters, so these take their place.
#include <stdexcept>

#include "python/abi/layers.h"
#include "python/abi/wrappers.h"
#include "python/wrappers/wrapper.h"

namespace vlq {
namespace {

namespace method = abi::method;

// faiss.contrib.torch_utils calls these forms, which take a numeric type.
constexpr int kFloat32 = 0;
constexpr const char* kTable = "_ZTVN5faiss18IndexIDMapTemplateINS_5IndexEEE";
const abi::Method<void(idx_t, const void*, int, const idx_t*)> typed_add(
    kTable, "_ZN5faiss18IndexIDMapTemplateINS_5IndexEE15add_with_ids_exElPKvNS_11NumericTypeEPKl",
    abi::kOptional);
const abi::Method<void(idx_t, const void*, int, idx_t, float*, idx_t*, abi::SearchParameters)>
    typed_search(kTable,
                 "_ZNK5faiss18IndexIDMapTemplateINS_5IndexEE9search_exElPKvNS_"
                 "11NumericTypeElPfPlPKNS_16SearchParametersE",
                 abi::kOptional);

class IdMap final : public Wrapper {
  public:
    explicit IdMap(abi::Index index) : Wrapper(index, typed_table_for(index)) {}

  private:
    static abi::Vtable typed_table_for(abi::Index index) {
        abi::Vtable table = table_for(index);
        if (typed_add) table.slots()[typed_add.slot()] = forward<&IdMap::add_with_ids_ex>();
        if (typed_search) table.slots()[typed_search.slot()] = forward<&IdMap::search_ex>();
        return table;
    }

    const std::vector<idx_t>& ids() const { return abi::IdMap{self()}.ids(); }
    idx_t id_at(idx_t position) const {
        return size_t(position) < ids().size() ? ids()[position] : -1;
    }
    void* inner() const {
        const std::vector<abi::Index> parts = abi::parts_of(self());
        if (parts.empty()) throw std::runtime_error("the IndexIDMap holds no index");
        return parts[0].object;
    }

    // Calls search(params), with selectors that take positions in the table where they took ids.
    template <class Search>
    void by_position(abi::SearchParameters params, Search search) const {
        const abi::Layers layers(params);
        if (layers.selectors.empty()) return search(params);
        std::vector<abi::IDSelector> of_ids, of_positions;
        for (const abi::IDSelector sel : layers.selectors)
            (sel.is_translated() ? of_positions : of_ids).push_back(sel);
        const auto passes = [&, &table = ids()](idx_t position) {
            if (size_t(position) >= table.size()) return false;
            for (const abi::IDSelector sel : of_ids)
                if (!sel.is_member(table[position])) return false;
            for (const abi::IDSelector sel : of_positions)
                if (!sel.is_member(position)) return false;
            return true;
        };
        search(abi::Forwarded(layers, passes).get());
    }

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                abi::SearchParameters params) override {
        const Reading lock = reading();
        by_position(params, [&](abi::SearchParameters translated) {
            method::search(inner(), n, x, k, distances, labels, translated);
        });
        for (idx_t i = 0; i < n * k; ++i) labels[i] = id_at(labels[i]);
    }

    void range_search(idx_t n, const float* x, float radius, abi::RangeSearchResult result,
                      abi::SearchParameters params) override {
        const Reading lock = reading();
        by_position(params, [&](abi::SearchParameters translated) {
            method::range_search(inner(), n, x, radius, result, translated);
        });
        idx_t* const labels = result.labels();
        for (size_t i = 0, size = result.size(); i < size; ++i) labels[i] = id_at(labels[i]);
    }

    void search_ex(idx_t n, const void* x, int type, idx_t k, float* distances, idx_t* labels,
                   abi::SearchParameters params) {
        if (type != kFloat32)
            throw std::invalid_argument("that numeric_type is not supported; search with float32");
        search(n, static_cast<const float*>(x), k, distances, labels, params);
    }

    void add_with_ids_ex(idx_t n, const void* x, int type, const idx_t* new_ids) {
        add_whole(n, nullptr, [&] { original(typed_add, n, x, type, new_ids); });
    }

    size_t remove_ids(abi::IDSelector selector) override {
        Call call = current_call;
        call.renumbers = true;
        const CallScope scope(call);
        return Wrapper::remove_ids(selector);
    }

    void reconstruct_locked(size_t n, const idx_t* wanted, float* x) override {
        std::vector<idx_t> positions(n);
        for (size_t i = 0; i < n; ++i) {
            const std::optional<idx_t> position = abi::IdMap{self()}.position_of(wanted[i]);
            if (!position) return original(method::reconstruct, wanted[i], x);  // which throws
            positions[i] = *position;
        }
        method::reconstruct_batch(inner(), idx_t(n), positions.data(), x);
    }

    void forget_since(idx_t ntotal) const override { abi::IdMap{self()}.truncate(size_t(ntotal)); }
};

}  // namespace

void derive_id_map(abi::Index index) { new IdMap(index); }

}  // namespace vlq
