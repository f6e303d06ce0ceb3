// The index in host memory.
#pragma once

#include "format/reader.h"
#include "format/writer.h"
#include "index/vlq_index.h"

namespace vlq {

class IndexIVFVLQ final : public VlqIndex {
  public:
    // Turns an IndexIVFFlat into this class. The shell owns the result.
    static IndexIVFVLQ* derive(void* shell, const Shape& shape);
    static IndexIVFVLQ* find(void* index);

    // file.cpp. The caller sees to the quantizer, whose sections come first.
    // The sections hold for as long as the caller keeps on reading.
    vlq::format::Fields describe(vlq::format::Writer& writer) const;
    static Shape read_shape(const vlq::format::Fields& node, const vlq::format::Reader& reader);
    // Fills a new index of that shape. `flags` are Faiss's I/O flags.
    void read(const vlq::format::Fields& node, vlq::format::Reader& reader, int flags);
    bool ids_are_positions(size_t limit) const;  // distinct, and from 0 to below `limit`

  private:
    IndexIVFVLQ(void* shell, const Shape& shape) : VlqIndex(shell, shape, "IndexIVFVLQ") {}

    std::shared_ptr<Storage> make_storage(std::shared_ptr<const Model> model) const override;
    std::shared_ptr<Storage> copy_storage(const Storage& from) const override;
    Regions& regions() const;
};

}  // namespace vlq
