#include "index/gpu/selectors.h"

#include <string_view>
#include <unordered_set>

#include "python/abi/fields.h"
#include "python/abi/vtable.h"

namespace vlq {
namespace {

using abi::Field;
using Kind = gpu::FilterView::Kind;

const Field<idx_t> range_begin("IDSelectorRange.imin"), range_end("IDSelectorRange.imax");
const Field<size_t> bitmap_bytes("IDSelectorBitmap.n");
const Field<const uint8_t*> bitmap_bits("IDSelectorBitmap.bitmap");
const Field<std::unordered_set<idx_t>> batch_set("IDSelectorBatch.set");
const Field<abi::IDSelector> negated("IDSelectorNot.sel");

}  // namespace

std::optional<gpu::Filter> filter_for_device(abi::IDSelector selector) {
    void* const object = selector.object;
    const std::string_view type = abi::type_of(object).name();
    gpu::Filter filter;
    if (type == "N5faiss13IDSelectorNotE") {
        auto inner = filter_for_device(negated(object));
        if (inner) inner->inverted = !inner->inverted;
        return inner;
    } else if (type == "N5faiss15IDSelectorRangeE") {
        filter.kind = Kind::range;
        filter.begin = range_begin(object);
        filter.end = range_end(object);
    } else if (type == "N5faiss16IDSelectorBitmapE") {
        filter.kind = Kind::bitmap;
        filter.bitmap = bitmap_bits(object);
        filter.bitmap_bytes = bitmap_bytes(object);
    } else if (type == "N5faiss15IDSelectorBatchE") {
        filter.kind = Kind::set;
        filter.set.assign(batch_set(object).begin(), batch_set(object).end());
    } else if (auto ids = selector.listed_ids()) {
        filter.kind = Kind::set;
        filter.set = std::move(*ids);
    } else {
        return std::nullopt;
    }
    return filter;
}

}  // namespace vlq
