// Construction, training and settings.
#include "index/vlq_index.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include "core/encode/encode.h"

namespace vlq {

using std::to_string;

static_assert(sizeof(Moments) == Moments::kFields * sizeof(int64_t));

size_t checked_count(idx_t n) {
    if (n < 0) throw std::invalid_argument("n is " + to_string(n) + "; it cannot be negative");
    return size_t(n);
}

VlqIndex::VlqIndex(void* shell, const Shape& shape, std::string kind)
    : IndexIVF(shell),
      shape(shape),
      kind(std::move(kind)),
      map_(direct_map(), shape.nlist),
      contents_(std::make_shared<Contents>()) {
    contents_->index = shell;
    lists_ = new VlqLists(invlists(), shape, contents_);
    base().is_trained() = false;
    nprobe() = std::min(kDefaultNprobe, shape.nlist);
}

VlqIndex::~VlqIndex() { contents_->index = nullptr; }

VlqIndex* VlqIndex::find(void* index) { return static_cast<VlqIndex*>(IndexIVF::find(index)); }

bool VlqIndex::are_vlq_lists(void* lists) { return VlqLists::find(lists); }

void* VlqIndex::index_of_lists(void* lists) {
    const auto* const ours = static_cast<VlqLists*>(VlqLists::find(lists));
    return ours ? ours->index() : nullptr;
}

bool VlqIndex::set_parameter(void* index, const std::string& name, double value) {
    VlqIndex* const ours = find(index);
    if (!ours) return false;
    for (const char* own : {"alpha", "k_factor", "target_recall", "link_breadth"}) {
        if (name != own) continue;
        ours->set(name, value);
        return true;
    }
    if (name == "nprobe") ours->set("target_recall", 0);  // and Faiss sets its field
    return false;
}

// nprobe and max_codes are Faiss's fields, to which anyone may write. A new value of nprobe is the
// only sign that a caller has chosen one.
Settings& VlqIndex::current_settings() const {
    if (settings_.nprobe != nprobe()) settings_.target_recall = 0;
    settings_.nprobe = nprobe();
    settings_.max_codes = max_codes();
    return settings_;
}

Settings VlqIndex::settings() const {
    const std::lock_guard guard(settings_mutex_);
    return current_settings();
}

void VlqIndex::set_settings(const Settings& settings) {
    settings.check();
    const std::lock_guard guard(settings_mutex_);
    settings_ = settings;
    nprobe() = settings.nprobe;
    max_codes() = settings.max_codes;
}

void VlqIndex::set(const std::string& name, double value) {
    const std::lock_guard guard(settings_mutex_);
    current_settings().set(name, value);
    if (name == "nprobe") nprobe() = settings_.nprobe;
    if (name == "max_codes") max_codes() = settings_.max_codes;
}

Storage& VlqIndex::storage() const {
    if (!contents_->storage) throw std::runtime_error("the index is not trained; call train first");
    if (VlqLists::find(invlists()) != lists_)
        throw std::runtime_error("replacing the invlists of a VLQ index is not supported");
    follow_faiss_simd_level();
    return *contents_->storage;
}

std::shared_ptr<Storage> VlqIndex::unlocked_storage() const {
    const Reading reading(lock());
    storage();
    return contents_->storage;
}

void VlqIndex::check_writable() const {
    if (read_only_)
        throw std::runtime_error(
            "the index is read-only, as it is mapped from its file; read it without IO_FLAG_MMAP, "
            "or change a clone_index of it");
}

Storage& VlqIndex::writable_storage() {
    check_writable();
    return storage();
}

void VlqIndex::note_change() {
    base().ntotal() = idx_t(size());
    base().is_trained() = contents_->storage != nullptr;
    statistics_.reset();
}

size_t VlqIndex::size() const {
    const Reading reading(lock());
    return contents_->storage ? contents_->storage->size() : 0;
}

size_t VlqIndex::allocated_bytes() const {
    const Reading reading(lock());
    return contents_->storage ? contents_->storage->allocated_bytes() : 0;
}

size_t VlqIndex::link_count() const {
    const Reading reading(lock());
    return contents_->storage ? contents_->storage->link_count() : 0;
}

void VlqIndex::check_trainable() const {
    const Reading reading(lock());
    check_writable();
    if (size())
        throw std::runtime_error("the index holds " + to_string(size()) +
                                 " vectors, which training it again would garble; reset it first");
}

void VlqIndex::train(idx_t n, const float* x) { train_encoder(n, x, nullptr); }

void VlqIndex::train_with_queries(idx_t n, const float* x, idx_t query_count,
                                  const float* queries) {
    if (!queries || checked_count(query_count) == 0) return train(n, x);
    train_with_queries_in_python(shell(), checked_count(n), x, size_t(query_count), queries);
}

void VlqIndex::train_encoder(idx_t n, const float* residuals, const idx_t* cells) {
    check_trainable();
    check_finite(checked_count(n), shape.d, residuals);
    if (cells) check_cells(shape, n, cells);
    train_in_python(shell(), n, residuals, cells);
}

SharedModel* VlqIndex::new_model() const {
    const Reading reading(lock());
    return contents_->storage ? new SharedModel(contents_->storage->model) : nullptr;
}

void VlqIndex::set_model(const SharedModel& model) {
    if (!(model.shape() == shape))
        throw std::invalid_argument("the model was trained for an index of another shape");
    auto storage = make_storage(model.get());
    const Writing writing(lock());
    check_trainable();
    contents_->storage = std::move(storage);
    note_change();
}

void VlqIndex::moments(int64_t* out) const {
    const Reading reading(lock());
    const Storage& stored = storage();
    parallel_for(shape.nlist, 16, abi::check_interrupt, [&](size_t begin, size_t end) {
        for (size_t cell = begin; cell < end; ++cell) {
            std::vector<Moments> moments(shape.nedge);
            stored.moments(cell, moments.data());
            std::memcpy(out + cell * shape.nedge * Moments::kFields, moments.data(),
                        shape.nedge * sizeof(Moments));
        }
    });
}

void VlqIndex::set_statistics(const int64_t* moments) {
    const Writing writing(lock());
    statistics_ = moments ? std::make_shared<const RegionStatistics>(
                                *storage().model, reinterpret_cast<const Moments*>(moments))
                          : nullptr;
}

void VlqIndex::check_direct_map_type(int type) {
    if (type < 0 || type > int(DirectMap::Type::hashtable))
        throw std::invalid_argument("direct map type " + to_string(type) +
                                    " is unknown; use faiss.DirectMap.NoMap, Array or Hashtable");
}

void VlqIndex::set_direct_map_type(int type) {
    check_direct_map_type(type);
    const Writing writing(lock());
    if (type != direct_map_type()) map_.build(DirectMap::Type(type), contents_->storage.get());
}

void VlqIndex::refresh_direct_map() {
    if (map_.type() == DirectMap::Type::none || lock().is_held()) return;
    const Writing writing(lock());
    map_.refresh(contents_->storage.get());
}

void VlqIndex::build_direct_map() const {
    if (!map_.is_unbuilt() || lock().is_held()) return;
    const Writing writing(lock());
    map_.refresh(contents_->storage.get());
}

}  // namespace vlq
