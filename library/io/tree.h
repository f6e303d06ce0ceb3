// An index and the indexes in it, to and from a file in our format.
#pragma once

#include <faiss/Index.h>

#include <memory>

#include "format/reader.h"
#include "format/writer.h"

namespace vlq::io {

std::unique_ptr<faiss::Index> read_tree(format::Reader& reader, int flags);

// It calls `write` only once it is known that the index can be saved. Searches go on meanwhile.
void write_tree(const faiss::Index& index, const format::Write& write);

}  // namespace vlq::io
