#include "core/store/packed.h"

#include <numeric>

#include "core/store/links.h"

namespace vlq {

Packed Packed::allocate(size_t record, size_t size, size_t id_bytes, size_t extra_bytes,
                        Slab* slab) {
    Packed packed;
    packed.size_ = size, packed.id_bytes_ = id_bytes, packed.extra_bytes_ = extra_bytes;
    const size_t room = packed.bytes(record) + kOverread;
    if (auto piece = slab ? slab->take(room) : nullptr) {
        packed.data_ = piece.get();
        packed.owner_ = std::move(piece);
    } else {
        packed.buffer_.resize(room);
        packed.data_ = packed.buffer_.data();
    }
    std::memset(packed.writable() + packed.bytes(record), 0, kOverread);
    return packed;
}

Packed Packed::copy(size_t record, Slab* slab) const {
    if (size_ == 0) return {};
    Packed packed = allocate(record, size_, id_bytes_, extra_bytes_, slab);
    std::memcpy(packed.writable(), data_, bytes(record));
    return packed;
}

Packed Packed::resized(size_t record, size_t extra_bytes, Slab* slab) const {
    if (size_ == 0) return {};
    Packed packed = allocate(record, size_, id_bytes_, extra_bytes, slab);
    std::memcpy(packed.writable(), data_, size_ * (record + id_bytes_));
    std::memset(packed.extra_address(record, 0), kNoLinkByte, size_ * extra_bytes);
    for (size_t position = 0; position < size_; ++position)
        std::memcpy(packed.extra_address(record, position), extra(record, position),
                    std::min(extra_bytes, extra_bytes_));
    return packed;
}

void Packed::append(const Model& model, size_t cell, const Tail& tail, uint64_t* offsets,
                    Slab* slab) {
    const Shape& shape = model.shape;
    const BlockLayout& layout = model.layout;
    const size_t record = layout.record_bytes, extras = tail.code_size() - shape.second_byte();

    // The tail's rows, sorted by edge: those of edge e end at ends[e].
    std::vector<size_t> ends(shape.nedge + 1), rows(tail.size());
    size_t id_bytes = id_bytes_;
    for (size_t i = 0; i < tail.size(); ++i) {
        ++ends[tail.code(i)[Shape::kEdgeByte] + 1];
        id_bytes = std::max(id_bytes, bytes_for_id(tail.id(i)));
    }
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    for (size_t i = 0; i < tail.size(); ++i) rows[ends[tail.code(i)[Shape::kEdgeByte]]++] = i;

    Packed merged = allocate(record, size_ + tail.size(), id_bytes, extras, slab);
    uint8_t* out = merged.writable();
    for (size_t edge = 0, added = 0; edge < shape.nedge; ++edge) {
        const size_t begin = offsets[edge], old = offsets[edge + 1] - begin, to = begin + added;
        if (id_bytes == id_bytes_)
            std::memcpy(merged.id_address(record, to), data_ + size_ * record + begin * id_bytes,
                        old * id_bytes);
        else
            for (size_t i = 0; i < old; ++i)
                store_id(merged.id_address(record, to + i), id_bytes, id(record, begin + i));
        std::memcpy(merged.extra_address(record, to), extra(record, begin), old * extras);

        // Whole blocks stay as they are. So does a last, narrow one if nothing joins it.
        const size_t joining = ends[edge] - added, kept = joining ? old - old % kBlock : old;
        std::memcpy(out + to * record, data_ + begin * record, kept * record);
        const BlockView<const uint8_t> last{layout, data_ + (begin + kept) * record, old - kept};
        for_each_block(layout, out, to + kept, to + old + joining, [&](auto block, size_t first) {
            for (size_t lane = 0; lane < block.size; ++lane) {
                if (first + lane < to + old) {
                    block.copy(lane, last, lane);
                } else {
                    const size_t row = rows[added++];
                    const uint8_t* code = tail.code(row);
                    block.set(lane, code[Shape::kLambdaByte], code + Shape::kPqByte,
                              shape.has_bias() ? model.bias(cell, code) : 0);
                    store_id(merged.id_address(record, first + lane), id_bytes, tail.id(row));
                    std::memcpy(merged.extra_address(record, first + lane),
                                code + shape.second_byte(), extras);
                }
            }
        });
    }
    for (size_t edge = 0; edge < shape.nedge; ++edge) offsets[edge + 1] += ends[edge];
    *this = std::move(merged);
}

// Survivors gather in a block of scratch, which is written back once full. Writing never overtakes
// reading, as each block is copied out before its lanes are looked at.
void Packed::erase(const Model& model, const std::vector<bool>& doomed, uint64_t* offsets,
                   uint8_t* scratch) noexcept {
    const BlockLayout& layout = model.layout;
    const size_t record = layout.record_bytes;
    uint8_t *data = buffer_.data(), *taken = scratch + kBlock * record;
    const BlockView<uint8_t> gathering{layout, scratch, kBlock};
    size_t written = 0, gathered = 0;
    const auto flush = [&] {
        const BlockView<uint8_t> to{layout, data + written * record, gathered};
        for (size_t lane = 0; lane < gathered; ++lane)
            to.copy(lane, {layout, scratch, kBlock}, lane);
        written += gathered, gathered = 0;
    };
    for (size_t edge = 0, begin = 0; edge < model.shape.nedge; ++edge) {
        for_each_block(layout, data, begin, offsets[edge + 1], [&](auto block, size_t first) {
            std::memcpy(taken, block.data, block.size * record);
            for (size_t lane = 0; lane < block.size; ++lane) {
                if (doomed[first + lane]) continue;
                gathering.copy(gathered++, {layout, taken, block.size}, lane);
                if (gathered == kBlock) flush();
            }
        });
        flush();
        begin = offsets[edge + 1];
        offsets[edge + 1] = written;
    }

    uint8_t* ids = data + written * record;
    for (size_t position = 0; position < size_; ++position)
        if (!doomed[position]) {
            store_id(ids, id_bytes_, id(record, position));
            ids += id_bytes_;
        }
    for (size_t position = 0; extra_bytes_ && position < size_; ++position)
        if (!doomed[position]) {
            std::memmove(ids, extra(record, position), extra_bytes_);
            ids += extra_bytes_;
        }
    size_ = written;
    if (size_ == 0)
        *this = {};
    else if (buffer_.try_resize(bytes(record) + kOverread))
        data_ = buffer_.data();
}

void Packed::renumber(size_t record, const std::vector<idx_t>& dropped) noexcept {
    for (size_t position = 0; position < size_; ++position) {
        const idx_t old = id(record, position);
        const idx_t below = std::lower_bound(dropped.begin(), dropped.end(), old) - dropped.begin();
        store_id(id_address(record, position), id_bytes_, old - below);
    }
}

}  // namespace vlq
