#include "python/index/index_ivf_vlq.h"

#include <stdexcept>

#include "core/encode/encode.h"
#include "python/bindings/interpreter.h"
#include "python/index/host_storage.h"

namespace vlq {

IndexIVFVLQ* IndexIVFVLQ::derive(void* shell, const Shape& shape) {
    return new IndexIVFVLQ(shell, shape);
}

IndexIVFVLQ* IndexIVFVLQ::find(void* index) {
    return dynamic_cast<IndexIVFVLQ*>(VlqIndex::find(index));
}

std::shared_ptr<Storage> IndexIVFVLQ::make_storage(std::shared_ptr<const Model> model) const {
    return std::make_shared<HostStorage>(std::move(model));
}

std::shared_ptr<Storage> IndexIVFVLQ::copy_storage(const Storage& from) const {
    const auto* const host = dynamic_cast<const HostStorage*>(&from);
    return host ? std::make_shared<HostStorage>(*host) : VlqIndex::copy_storage(from);
}

Regions& IndexIVFVLQ::regions(size_t cell) const {
    const idx_t number = idx_t(cell);
    check_cells(shape, 1, &number);
    return static_cast<HostStorage&>(storage()).regions;
}

size_t IndexIVFVLQ::record_bytes() const {
    const Reading reading(lock());
    return regions().record_bytes();
}

CellImage IndexIVFVLQ::cell(size_t cell) const {
    const Reading reading(lock());
    const CellView view = regions(cell).cell(cell);
    return {view.offsets, view.summaries, view.data, view.size, view.id_bytes};
}

void IndexIVFVLQ::load_cell(size_t cell, const CellImage& image, void* owner) {
    const CellView view{image.offsets, static_cast<const Summary*>(image.summaries), image.data,
                        image.size, image.id_bytes};
    const Writing writing(lock());
    check_writable();
    if (owner)
        regions(cell).map_cell(cell, view, hold_python_object(owner));
    else
        regions(cell).load_cell(cell, view);
    note_change();
}

void IndexIVFVLQ::expect_bytes(size_t bytes) {
    const Writing writing(lock());
    regions().expect_bytes(bytes);
}

void IndexIVFVLQ::finish_loading(int direct_map_type, bool read_only) {
    check_direct_map_type(direct_map_type);
    const Writing writing(lock());
    map_.unbuild(DirectMap::Type(direct_map_type));
    read_only_ = read_only;
}

}  // namespace vlq
