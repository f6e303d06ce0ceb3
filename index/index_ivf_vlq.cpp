#include "index/index_ivf_vlq.h"

#include <stdexcept>

#include "index/host_storage.h"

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

Regions& IndexIVFVLQ::regions() const { return static_cast<HostStorage&>(storage()).regions; }

void IndexIVFVLQ::repeat_cells(size_t count) {
    if (count == 0) throw std::invalid_argument("there must be a cell to repeat");
    const Writing writing(lock());
    check_writable();
    Regions& stored = regions();
    size_t bytes = 0;
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        const CellView original = stored.cell(cell % count);
        bytes += original.size * (stored.bytes_without_id() + original.id_bytes);
    }
    stored.expect_bytes(bytes);
    for (size_t cell = 0; cell < shape.nlist; ++cell)
        stored.load_cell(cell, stored.cell(cell % count));
    stored.expect_bytes(0);
    map_.unbuild(map_.type());
    note_change();
}

}  // namespace vlq
