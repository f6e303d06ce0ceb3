#include "python/wrappers/wrapper.h"

#include <numeric>

#include "core/encode/encode.h"
#include "index/vlq_index.h"
#include "python/abi/layers.h"
#include "python/abi/wrappers.h"

namespace vlq {
namespace {

namespace method = abi::method;

// Faiss's wrappers hand on only the inner part of their parameters, and drop their own selector.
template <class Search>
void with_selectors_inside(abi::SearchParameters params, Search search) {
    const abi::Layers layers(params);
    if (!layers.has_outer_selector) return search(params);
    search(abi::Forwarded(layers, layers.filter()).get());
}

// Throws if a VLQ index in there would refuse any vector at all.
void check_takes_vectors(abi::Index index) {
    if (VlqIndex* const ours = VlqIndex::find(index.object))
        ours->add_with_ids(0, nullptr, nullptr);
    for (const abi::Index part : abi::parts_of(index)) check_takes_vectors(part);
}

}  // namespace

Wrapper* Wrapper::find(abi::Index index) {
    const bool ours = index && abi::slots_of(index.object)[method::merge_from.slot()] ==
                                   forward<&Wrapper::merge_from>();
    return ours ? static_cast<Wrapper*>(owner(index.object)) : nullptr;
}

abi::Vtable Wrapper::table_for(abi::Index index) {
    abi::Vtable table = abi::Vtable::of(index.object);
    void** const slots = table.slots();
    slots[method::add.slot()] = forward<&Wrapper::add>();
    slots[method::add_with_ids.slot()] = forward<&Wrapper::add_with_ids>();
    slots[method::add_sa_codes.slot()] = forward<&Wrapper::add_sa_codes>();
    slots[method::remove_ids.slot()] = forward<&Wrapper::remove_ids>();
    slots[method::reset.slot()] = forward<&Wrapper::reset>();
    slots[method::merge_from.slot()] = forward<&Wrapper::merge_from>();
    slots[method::search.slot()] = forward<&Wrapper::search>();
    slots[method::range_search.slot()] = forward<&Wrapper::range_search>();
    slots[method::search_and_reconstruct.slot()] = forward<&Wrapper::search_and_reconstruct>();
    slots[method::reconstruct.slot()] = forward<&Wrapper::reconstruct>();
    slots[method::reconstruct_batch.slot()] = forward<&Wrapper::reconstruct_batch>();
    slots[method::reconstruct_n.slot()] = forward<&Wrapper::reconstruct_n>();
    return table;
}

void Wrapper::change(Call call, const std::function<void()>& method) {
    const Writing lock = writing();
    call.is_locked |= lock.owns_lock();
    const CallScope scope(call);
    struct Told {
        const Wrapper& wrapper;
        ~Told() { wrapper.tell_threads({}); }
    } const told{*this};
    tell_threads(call);
    method();
}

void Wrapper::add_whole(idx_t n, const float* x, const std::function<void()>& method) {
    const Writing lock = writing();
    Call call = current_call;
    if (call.transaction) prepare_undo(*call.transaction);
    if (call.transaction || !adds_in_parts()) return change(call, method);

    // A stock index among the parts stores at once, so all that can be foreseen is checked first.
    if (x) check_finite(checked_count(n), self().d(), x);
    check_takes_vectors(self());
    Transaction transaction;
    call.transaction = &transaction;
    prepare_undo(transaction);
    try {
        change(call, method);
        transaction.commit();
    } catch (...) {
        transaction.undo();
        throw;
    }
}

void Wrapper::prepare_undo(Transaction& transaction) const {
    transaction.on_failure([this, ntotal = self().ntotal()] { forget_since(ntotal); });
    for (const abi::Index part : abi::parts_of(self())) {
        if (abi::kind_of(part) != abi::Kind::flat) continue;
        transaction.on_failure([part, ntotal = part.ntotal()] {
            const abi::Selector newer([ntotal](idx_t position) { return position >= ntotal; });
            if (part.ntotal() > ntotal) method::remove_ids(part.object, newer.get());
        });
    }
}

void Wrapper::add(idx_t n, const float* x) {
    add_whole(n, x, [&] { original(method::add, n, x); });
}

void Wrapper::add_with_ids(idx_t n, const float* x, const idx_t* ids) {
    add_whole(n, x, [&] { original(method::add_with_ids, n, x, ids); });
}

void Wrapper::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    add_whole(n, nullptr, [&] { original(method::add_sa_codes, n, codes, ids); });
}

size_t Wrapper::remove_ids(abi::IDSelector selector) {
    size_t removed = 0;
    change(current_call, [&] { removed = original(method::remove_ids, selector); });
    return removed;
}

void Wrapper::reset() {
    change(current_call, [&] { original(method::reset); });
}

void Wrapper::merge_from(abi::Index other_index, idx_t add_id) {
    Wrapper* const other = find(other_index);
    Writing ours(lock_, std::defer_lock), theirs(other ? other->lock_ : lock_, std::defer_lock);
    lock_both(ours, theirs);
    original(method::merge_from, other_index, add_id);
    note_merge(other_index);
}

void Wrapper::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                     abi::SearchParameters params) {
    const Reading lock = reading();
    with_selectors_inside(params, [&](abi::SearchParameters inside) {
        original(method::search, n, x, k, distances, labels, inside);
    });
}

void Wrapper::range_search(idx_t n, const float* x, float radius, abi::RangeSearchResult result,
                           abi::SearchParameters params) {
    const Reading lock = reading();
    with_selectors_inside(params, [&](abi::SearchParameters inside) {
        original(method::range_search, n, x, radius, result, inside);
    });
}

void Wrapper::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances,
                                     idx_t* labels, float* vectors, abi::SearchParameters params) {
    const Reading lock = reading();
    // Except in an IndexPreTransform, Faiss's goes through search, which sees to the selectors.
    if (abi::kind_of(self()) != abi::Kind::transform)
        return original(method::search_and_reconstruct, n, x, k, distances, labels, vectors,
                        params);
    with_selectors_inside(params, [&](abi::SearchParameters inside) {
        original(method::search_and_reconstruct, n, x, k, distances, labels, vectors, inside);
    });
}

void Wrapper::reconstruct(idx_t id, float* x) {
    const Reading lock = reading();
    original(method::reconstruct, id, x);
}

// Faiss's own would take the lock on each of its threads, where a waiting writer comes between.
void Wrapper::reconstruct_batch(idx_t n, const idx_t* ids, float* x) {
    const Reading lock = reading();
    reconstruct_locked(checked_count(n), ids, x);
}

void Wrapper::reconstruct_locked(size_t n, const idx_t* ids, float* x) {
    parallel_for(n, 1000, abi::check_interrupt, [&](size_t begin, size_t end) {
        for (size_t i = begin; i < end; ++i)
            original(method::reconstruct, ids[i], x + i * self().d());
    });
}

// In Faiss's own, an unknown id ends the process.
void Wrapper::reconstruct_n(idx_t first_id, idx_t n, float* x) {
    std::vector<idx_t> ids(checked_count(n));
    std::iota(ids.begin(), ids.end(), first_id);
    reconstruct_batch(n, ids.data(), x);
}

void ThreadedWrapper::tell_threads(const Call& call) const {
    const Call own = current_call;
    abi::Threaded{self()}.for_each_part([&](size_t, abi::Index) { current_call = call; });
    current_call = own;  // parts without a thread run on this one
}

}  // namespace vlq
