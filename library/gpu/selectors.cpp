#include "index/gpu/selectors.h"

#include <faiss/impl/IDSelector.h>

#include "abi/handles.h"

namespace vlq {

std::optional<gpu::Filter> filter_for_device(abi::IDSelector selector) {
    using Kind = gpu::FilterView::Kind;
    const auto& any = *static_cast<const faiss::IDSelector*>(selector.object);
    if (typeid(any) == typeid(faiss::IDSelectorNot)) {
        auto inner =
            filter_for_device(abi::handle(static_cast<const faiss::IDSelectorNot&>(any).sel));
        if (inner) inner->inverted = !inner->inverted;
        return inner;
    }
    gpu::Filter filter;
    if (typeid(any) == typeid(faiss::IDSelectorRange)) {
        const auto& range = static_cast<const faiss::IDSelectorRange&>(any);
        filter.kind = Kind::range;
        filter.begin = range.imin;
        filter.end = range.imax;
    } else if (typeid(any) == typeid(faiss::IDSelectorBitmap)) {
        const auto& bitmap = static_cast<const faiss::IDSelectorBitmap&>(any);
        filter.kind = Kind::bitmap;
        filter.bitmap = bitmap.bitmap;
        filter.bitmap_bytes = bitmap.n;
    } else if (typeid(any) == typeid(faiss::IDSelectorBatch)) {
        const auto& ids = static_cast<const faiss::IDSelectorBatch&>(any).set;
        filter.kind = Kind::set;
        filter.set.assign(ids.begin(), ids.end());
    } else if (auto ids = selector.listed_ids()) {
        filter.kind = Kind::set;
        filter.set = std::move(*ids);
    } else {
        return std::nullopt;
    }
    return filter;
}

}  // namespace vlq
