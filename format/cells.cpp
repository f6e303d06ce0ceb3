#include "format/cells.h"

#include <algorithm>
#include <numeric>

namespace vlq::format {
namespace {

// So that the regions of a cell add up within 64 bits.
constexpr uint64_t kLargestRegion = (uint64_t(1) << 55) - 1;

// Calls use(T()) for the unsigned type T of that many bytes.
template <class Use>
void with_unsigned_type(size_t width, Use use) {
    switch (width) {
        case 1:
            return use(uint8_t());
        case 2:
            return use(uint16_t());
        case 4:
            return use(uint32_t());
        case 8:
            return use(uint64_t());
    }
    throw Damage("its region sizes cannot take " + std::to_string(width) + " bytes each");
}

size_t narrowest_size_width(const Regions& regions) {
    const Shape& shape = regions.model().shape;
    uint64_t largest = 0;
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        const uint64_t* const offsets = regions.cell(cell).offsets;
        for (size_t edge = 0; edge < shape.nedge; ++edge)
            largest = std::max(largest, offsets[edge + 1] - offsets[edge]);
    }
    size_t width = 1;
    while (width < 8 && largest >> (8 * width)) width *= 2;
    return width;
}

template <class Size>
void write_sizes(const Regions& regions, const Write& write) {
    const Shape& shape = regions.model().shape;
    std::vector<Size> sizes(shape.nedge);
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        const uint64_t* const offsets = regions.cell(cell).offsets;
        for (size_t edge = 0; edge < shape.nedge; ++edge)
            sizes[edge] = Size(offsets[edge + 1] - offsets[edge]);
        write(sizes.data(), sizes.size() * sizeof(Size));
    }
}

// The bytes of each cell's vectors, once the sizes are known to make sense.
template <class Size>
std::vector<uint64_t> cell_bytes(const Regions& regions, const Size* sizes,
                                 const uint8_t* id_widths, uint64_t ntotal) {
    const Shape& shape = regions.model().shape;
    std::vector<uint64_t> bytes(shape.nlist);
    const uint64_t largest = *std::max_element(sizes, sizes + shape.nregion());
    if (largest > kLargestRegion)
        throw Damage("one of its regions claims an impossible size of " + with_commas(largest));
    __uint128_t total = 0, total_bytes = 0;
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        if (id_widths[cell] != 4 && id_widths[cell] != 8)
            throw Damage("it has ids of " + std::to_string(id_widths[cell]) + " bytes, not 4 or 8");
        uint64_t count = 0;
        for (size_t edge = 0; edge < shape.nedge; ++edge) count += sizes[cell * shape.nedge + edge];
        const auto length = __uint128_t(count) * (regions.bytes_without_id() + id_widths[cell]);
        bytes[cell] = uint64_t(length);
        total += count;
        total_bytes += length;
    }
    if (total_bytes > INT64_MAX) throw Damage("its regions claim more vectors than a file holds");
    if (total != ntotal)
        throw Damage("its regions hold " + with_commas(uint64_t(total)) + " vectors, not " +
                     with_commas(ntotal));
    return bytes;
}

// The section's next bytes: where they lie if that is in one piece, and otherwise in `gathered`.
const uint8_t* next_bytes(Reader& reader, uint64_t size, std::string& gathered) {
    std::string_view bytes = reader.read_some(size);
    if (bytes.size() < size) {
        gathered.reserve(size);
        gathered = bytes;
        while (gathered.size() < size) gathered += reader.read_some(size - gathered.size());
        bytes = gathered;
    }
    return reinterpret_cast<const uint8_t*>(bytes.data());
}

template <class Size>
void read_cells_with(uint64_t ntotal, Reader& reader, bool mapped, Regions& regions) {
    const Shape& shape = regions.model().shape;
    AlignedVector<Size> sizes;
    AlignedVector<Summary> summaries;
    std::vector<uint8_t> id_widths;
    reader.read_array("region sizes", shape.nregion(), sizes);
    reader.read_array("summaries", shape.nregion(), summaries);
    reader.read_array("id widths", shape.nlist, id_widths);

    const std::vector<uint64_t> bytes = cell_bytes(regions, sizes.data(), id_widths.data(), ntotal);
    const uint64_t total = std::accumulate(bytes.begin(), bytes.end(), uint64_t(0));
    if (!mapped) reader.check_bytes("largest cell", *std::max_element(bytes.begin(), bytes.end()));
    reader.begin_sized_section("vectors", total + kOverread);
    const std::shared_ptr<const uint8_t> mapping = mapped ? reader.map_section() : nullptr;
    regions.expect_bytes(mapped ? 0 : total);

    std::vector<uint64_t> offsets(shape.nedge + 1);
    std::string gathered;
    uint64_t position = 0;
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        const size_t first = cell * shape.nedge;
        for (size_t edge = 0; edge < shape.nedge; ++edge)
            offsets[edge + 1] = offsets[edge] + sizes[first + edge];
        CellView image{offsets.data(), &summaries[first], nullptr, offsets.back(), id_widths[cell]};
        if (mapped) {
            image.data = mapping.get() + position;
            regions.map_cell(cell, image, mapping);
        } else {
            image.data = next_bytes(reader, bytes[cell], gathered);
            regions.load_cell(cell, image);
        }
        position += bytes[cell];
    }
    regions.expect_bytes(0);
    if (!mapped) next_bytes(reader, kOverread, gathered);
}

}  // namespace

void describe_cells(const Regions& regions, Fields& node, Writer& writer) {
    const size_t size_width = narrowest_size_width(regions);
    node.set_count("size_width", size_width);
    node.set_count("links", regions.link_count());

    const Shape& shape = regions.model().shape;
    writer.add("region sizes", [&regions, size_width](const Write& write) {
        with_unsigned_type(size_width,
                           [&](auto size) { write_sizes<decltype(size)>(regions, write); });
    });
    writer.add("summaries", [&](const Write& write) {
        for (size_t cell = 0; cell < shape.nlist; ++cell)
            write(regions.cell(cell).summaries, shape.nedge * sizeof(Summary));
    });
    writer.add("id widths", [&](const Write& write) {
        for (size_t cell = 0; cell < shape.nlist; ++cell) {
            const auto width = uint8_t(regions.cell(cell).id_bytes);
            write(&width, 1);
        }
    });
    writer.add("vectors", [&](const Write& write) {
        for (size_t cell = 0; cell < shape.nlist; ++cell) {
            const CellView view = regions.cell(cell);
            write(view.data, view.size * (regions.bytes_without_id() + view.id_bytes));
        }
        const uint8_t zeros[kOverread] = {};
        write(zeros, kOverread);
    });
}

void read_cells(const Fields& node, Reader& reader, bool mapped, Regions& regions) {
    regions.set_link_count(node.count("links"));
    with_unsigned_type(node.count("size_width"), [&](auto size) {
        read_cells_with<decltype(size)>(node.count("ntotal"), reader, mapped, regions);
    });
}

}  // namespace vlq::format
