// Scans a query's picked regions, and hands their best vectors to a TopK.
//
// Blocks are scanned a batch at a time into an array of rough scores. A limit is then drawn from
// the whole batch, and only the few vectors under it are rescored.
#pragma once

#include "core/search/search.h"
#include "core/search/select_lines.h"
#include "core/search/top_k.h"

namespace vlq {

class Scanner {
  public:
    // Collects the best k vectors or, if k is 0, all with a key up to `limit`.
    void start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
               const Query& query, size_t k, float limit);

    // Scans these regions in order, as far as max_codes allows.
    void scan(const std::vector<Pick>& picks, SearchStats& stats);

    // How many vectors the scanned regions hold: by the statistics, if there are any.
    size_t covered() const { return covered_; }
    TopK& found() { return found_; }

  private:
    // Appends the regions' blocks, scanning each full batch, and returns how many vectors they
    // hold. Of a partial region, only the blocks of its first `part` vectors are listed.
    template <bool Partial>
    size_t list_blocks(const Pick* picks, size_t n, size_t part);
    void scan_batch(size_t blocks, size_t last_lanes);
    size_t shortlist(size_t blocks);
    template <size_t Bits>
    void rescore(size_t count);
    float exact_key(const Block& block, size_t lane);
    IdSource id_source(const Block& block, size_t lane, bool as_pair) const;

    const Model* model_;
    const SearchOptions* options_;
    const LineSelector* lines_;
    const Query* query_;
    size_t k_, record_, covered_;
    size_t listed_;      // blocks
    double per_record_;  // 1 / record_
    float limit_;        // on keys
    float margin_;       // how far a rough score may be from the true one
    ByteTable table_;

    AlignedVector<uint8_t> table_bytes_;
    std::vector<Block> blocks_;
    AlignedVector<float> scores_, error_;
    AlignedVector<uint32_t> shortlist_;
    Selector selector_;
    TopK found_;
};

}  // namespace vlq
