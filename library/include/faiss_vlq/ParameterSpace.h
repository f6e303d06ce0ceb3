// Faiss's ParameterSpace, which also knows alpha, k_factor, target_recall and link_breadth.
#pragma once

#include <faiss/AutoTune.h>
#include <faiss_vlq/export.h>

namespace faiss_vlq {

struct FAISS_VLQ_API ParameterSpace : faiss::ParameterSpace {
    void set_index_parameter(faiss::Index* index, const std::string& name,
                             double value) const override;
};

}  // namespace faiss_vlq
