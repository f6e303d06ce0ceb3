// The parameters of one search of a VLQ index.
#pragma once

#include <faiss/IndexIVF.h>
#include <faiss_vlq/export.h>

#include <cstdint>
#include <optional>

namespace faiss_vlq {

// What is left unset takes the index's value. Setting nprobe or alpha turns target_recall off.
struct FAISS_VLQ_API SearchParametersIVFVLQ : faiss::SearchParametersIVF {
    static constexpr size_t kUnset = SIZE_MAX;  // for nprobe and max_codes

    std::optional<double> alpha, k_factor, target_recall;
    std::optional<uint32_t> link_breadth;

    SearchParametersIVFVLQ() { nprobe = max_codes = kUnset; }
    ~SearchParametersIVFVLQ() override;
};

}  // namespace faiss_vlq
