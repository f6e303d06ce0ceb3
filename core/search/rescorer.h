// Turns a scan's candidates into results with exact keys.
#pragma once

#include "core/search/search.h"
#include "core/search/select_lines.h"
#include "core/search/top_k.h"
#include "core/store/block_view.h"

namespace vlq {

class Rescorer {
  public:
    static constexpr size_t kAll = SIZE_MAX;  // for k: keep every candidate

    void start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
               const Query& query, size_t k);

    // Candidates are indices into a scan's `scores`. The best go to found(), with their keys by
    // both codes if there are two. Without `scores`, the paper's kernel too reads the stored bias.
    void add(const Block* blocks, const float* scores, const uint32_t* candidates, size_t n);

    // What its second code adds to each candidate's score. Valid until the next call.
    const float* second_terms(const Block* blocks, const uint32_t* candidates, size_t n);

    // The mean squared error that the second codes leave, of some of the n of the last call.
    float squared_error(size_t n) const;

    // A vector's second code, and then its links.
    const uint8_t* extras(const Block& block, size_t lane) const;

    BlockView<const uint8_t> view(const Block& block) const {
        return {model_->layout, block.data, block.size};
    }

    TopK& found() { return found_; }
    IdSource id_source(const Block& block, size_t lane) const;

  private:
    size_t position(const Block& block, size_t lane) const;
    float* second_products(const Block* blocks, const uint32_t* candidates, size_t n,
                           bool from_disk);
    float first_bias(const Block& block, size_t lane) const;
    float bias_error(const Block& block, float bias) const;
    void keep_best(const Block* blocks, const uint32_t* candidates, size_t n);
    template <size_t Bits>
    void sum_products(const Block* blocks, const uint32_t* candidates, size_t n, float* sums) const;
    float exact_key(const Block& block, size_t lane, const uint8_t* second_code);

    const Model* model_;
    const SearchOptions* options_;
    const LineSelector* lines_;
    const Query* query_;
    bool mapped_;
    float float_error_;
    size_t k_, record_, extra_bytes_;
    double per_record_;  // 1 / record_

    AlignedVector<float> keys_, errors_, bounds_, products_, residual_;
    SecondCode::Weights weights_;
    AlignedVector<float> origin_;  // all 0
    AlignedVector<uint32_t> kept_;
    std::vector<const uint8_t*> second_codes_;
    TopK found_;
};

}  // namespace vlq
