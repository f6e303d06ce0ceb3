#include "index/index_ivf_vlq.h"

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

}  // namespace vlq
