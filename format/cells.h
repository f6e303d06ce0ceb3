// The fields and sections that hold an index's vectors, which lie in a file as they do in memory.
#pragma once

#include "core/store/regions.h"
#include "format/reader.h"
#include "format/writer.h"

namespace vlq::format {

// The regions must not change until the writer has written them.
void describe_cells(const Regions& regions, Fields& node, Writer& writer);

// Fills empty regions. If `mapped`, they point into the file.
void read_cells(const Fields& node, Reader& reader, bool mapped, Regions& regions);

}  // namespace vlq::format
