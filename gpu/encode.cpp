#include "gpu/encode.h"

#include <algorithm>
#include <stdexcept>

#include "core/encode/encode.h"
#include "gpu/kernels/encode.h"
#include "gpu/kernels/products.h"
#include "gpu/kernels/second_code.h"
#include "gpu/kernels/space.h"

namespace vlq::gpu {

bool encode(Context& context, const Encoding& encoding, const Poll& poll) {
    const auto [n, x, given_cells, cells, beam, codes] = encoding;
    if (beam == 0) throw std::invalid_argument("encode_beam must be at least 1, not 0");
    if (given_cells) check_cells(context.model.shape, n, given_cells);
    if (n == 0) return true;
    Stream& stream = context.stream;
    const ModelView& model = context.view();
    const size_t d = model.d, code_size = codes ? model.code_size : 0;
    const bool steers = codes && beam > 1 && model.parallel_weight > 0;
    const size_t remainder_size = codes ? model.second.padded() : 0;

    EncodeTile tile{};
    tile.beam = unsigned(lines_to_try(context.model, beam));
    tile.refits = beam > 1;
    float *inputs[2], *spare, *remainders;
    unsigned *device_zeroed, zeroed = 0;
    const size_t limit = Stream::tile_limit(d * sizeof(float) + sizeof(Key) + code_size);
    const size_t most = context.scratch.tile(
        std::min(n, limit), {{inputs[0], d},
                             {inputs[1], d},
                             {spare, model.rotation ? d : 0},
                             {tile.y, d},
                             {tile.directions, steers ? d : 0},
                             {tile.cells, 1},
                             {tile.overflow, encode_overflow(stream.limits(), model)},
                             {tile.codes, code_size},
                             {remainders, (steers ? kSteeringRows : 1) * remainder_size},
                             {device_zeroed, 0, 1}});
    idx_t* const device_cells = reinterpret_cast<idx_t*>(tile.cells);
    stream.fill(device_zeroed, 0, sizeof zeroed);
    for (size_t begin = 0; begin < n; begin += most) {
        if (begin) {
            stream.next_tile();
            stream.poll(poll);
        }
        const size_t count = std::min(most, n - begin);
        float* const input = inputs[begin / most % 2];
        stream.copy_in_ahead(input, x + begin * d, count * d * sizeof(float));
        screen(stream, model, count, input, nullptr, device_zeroed);
        to_model_space(stream, model, count, input, spare, tile.y);
        if (given_cells) {
            stream.upload(device_cells, given_cells + begin, count);
        } else {
            nearest_cells(stream, model, count, tile.y, tile.cells);
            stream.download(cells + begin, device_cells, count);
        }
        if (!codes) continue;
        if (steers) directions_to_model_space(stream, model, count, input, spare, tile.directions);
        encode(stream, model, count, tile);
        if (remainders) encode_second(stream, model, count, tile, remainders);
        stream.download(codes + begin * code_size, tile.codes, count * code_size);
    }
    stream.download(&zeroed, device_zeroed, 1);
    stream.wait();
    if (!given_cells) std::transform(cells, cells + n, cells, key_number);
    return zeroed == 0;
}

}  // namespace vlq::gpu
