// The fields and sections that hold an index's trained tables.
#pragma once

#include "core/model/model.h"
#include "format/reader.h"
#include "format/writer.h"

namespace vlq::format {

// The model must outlive the writer.
void describe_model(const Model& model, Fields& node, Writer& writer);

std::shared_ptr<const Model> read_model(const Shape& shape, const Fields& node, Reader& reader);

}  // namespace vlq::format
