#include "gpu/encode.h"

#include <algorithm>
#include <stdexcept>

#include "core/encode/encode.h"
#include "gpu/kernels/encode.h"
#include "gpu/kernels/products.h"
#include "gpu/kernels/space.h"

namespace vlq::gpu {

void assign(Context& context, size_t n, const float* x, idx_t* cells, const Poll& poll) {
    if (n == 0) return;
    Stream& stream = context.stream;
    const ModelView& model = context.view();
    const size_t d = model.d;
    float *input, *spare, *y;
    Key* nearest;
    const size_t most = context.scratch.tile(
        n, {{input, d}, {spare, model.rotation ? d : 0}, {y, d}, {nearest, 1}});
    std::vector<Key> keys(most);
    for (size_t begin = 0; begin < n; begin += most) {
        if (poll) poll();
        const size_t count = std::min(most, n - begin);
        stream.upload(input, x + begin * d, count * d);
        to_model_space(stream, model, count, input, spare, y);
        nearest_cells(stream, model, count, y, nearest);
        stream.download(keys.data(), nearest, count);
        stream.wait();
        std::transform(keys.data(), keys.data() + count, cells + begin, key_number);
    }
}

void encode(Context& context, size_t n, const float* x, const idx_t* cells, size_t beam,
            uint8_t* codes, const Poll& poll) {
    if (beam == 0) throw std::invalid_argument("encode_beam must be at least 1, not 0");
    check_cells(context.model.shape, n, cells);
    if (n == 0) return;
    Stream& stream = context.stream;
    const ModelView& model = context.view();
    const size_t d = model.d, code_size = model.code_size;
    const bool steers = beam > 1 && model.parallel_weight > 0;

    EncodeTile tile{};
    tile.beam = unsigned(std::min<size_t>(beam, 256));
    float *input, *spare;
    const size_t most = context.scratch.tile(n, {{input, d},
                                                 {spare, model.rotation ? d : 0},
                                                 {tile.y, d},
                                                 {tile.directions, steers ? d : 0},
                                                 {tile.cells, 1},
                                                 {tile.overflow, encode_overflow(model)},
                                                 {tile.codes, code_size}});
    for (size_t begin = 0; begin < n; begin += most) {
        if (poll) poll();
        const size_t count = std::min(most, n - begin);
        stream.upload(input, x + begin * d, count * d);
        to_model_space(stream, model, count, input, spare, tile.y);
        if (steers) directions_to_model_space(stream, model, count, input, spare, tile.directions);
        stream.upload(tile.cells, cells + begin, count);
        encode(stream, model, count, tile);
        stream.download(codes + begin * code_size, tile.codes, count * code_size);
    }
    stream.wait();
}

}  // namespace vlq::gpu
