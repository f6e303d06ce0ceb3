// One vector's parts in a block.
#pragma once

#include <cstring>

#include "core/kernels/block.h"
#include "core/model/compact.h"

namespace vlq {

template <class Byte>
struct BlockView {
    const BlockLayout& layout;
    Byte* data;
    size_t size;

    // PQ bytes of one vector lie `size` apart.
    Byte* pq(size_t lane) const { return data + layout.first_pq_column * size + lane; }

    uint8_t lambda(size_t lane) const {
        return layout.record == Record::compact ? compact::lambda_of(word(lane)) : data[lane];
    }
    // As a float16. There is none under inner product.
    uint16_t bias(size_t lane) const {
        return layout.record == Record::compact ? compact::bias_of(word(lane)) : word(lane);
    }

    void set(size_t lane, uint8_t lambda, const uint8_t* pq_bytes, uint16_t bias) const {
        for (size_t byte = 0; byte < layout.pq_bytes; ++byte)
            pq(lane)[byte * size] = pq_bytes[byte];
        if (layout.record == Record::compact)
            bias = compact::word(lambda, bias);
        else
            data[lane] = lambda;
        if (layout.record != Record::lambda) std::memcpy(word_address(lane), &bias, 2);
    }

    // The other block may differ in size.
    void copy(size_t lane, const BlockView<const uint8_t>& from, size_t from_lane) const {
        for (size_t column = 0; column < byte_columns(); ++column)
            data[column * size + lane] = from.data[column * from.size + from_lane];
        if (layout.record != Record::lambda)
            std::memcpy(word_address(lane), from.word_address(from_lane), 2);
    }

    size_t byte_columns() const { return layout.first_pq_column + layout.pq_bytes; }
    Byte* word_address(size_t lane) const { return data + byte_columns() * size + 2 * lane; }
    uint16_t word(size_t lane) const {
        uint16_t value;
        std::memcpy(&value, word_address(lane), 2);
        return value;
    }
};

}  // namespace vlq
