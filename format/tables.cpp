#include "format/tables.h"

#include <algorithm>
#include <type_traits>

#include "core/support/half.h"

namespace vlq::format {
namespace {

// The sizes of these arrays follow from the shape, and their sections come first. Any other array
// has its size in the header, and a section unless it is empty, in the order of for_each_table.
bool is_sized_by_shape(const std::string& name) {
    return name == "mean" || name == "rotation" || name == "centroids" || name == "edges" ||
           name == "codebooks" || name == "second_order" || name == "second_widths" ||
           name == "second_steps";
}

std::string section_name(std::string table_name) {
    std::replace(table_name.begin(), table_name.end(), '_', ' ');
    return table_name;
}

template <class Vector>
void add_array(const std::string& name, const Vector& values, Writer& writer) {
    writer.add(name, [&values](const Write& write) {
        write(values.data(), values.size() * sizeof values[0]);
    });
}

template <class Vector, class Narrow>
void add_in_two_bytes(const std::string& name, const Vector& values, Narrow narrow,
                      Writer& writer) {
    writer.add(name, [&values, narrow](const Write& write) {
        constexpr size_t kBatch = 4096;
        uint16_t batch[kBatch];
        for (size_t first = 0; first < values.size(); first += kBatch) {
            const size_t n = std::min(kBatch, values.size() - first);
            std::transform(&values[first], &values[first] + n, batch, narrow);
            write(batch, n * sizeof batch[0]);
        }
    });
}

// Centroids and edges are most of a large model, so they take the narrowest exact type.
void describe_sized_arrays(const Model& model, Fields& node, Writer& writer) {
    const Tables& tables = model.tables;
    const bool has_halves = std::all_of(tables.centroids.begin(), tables.centroids.end(),
                                        [](float x) { return from_half(to_half(x)) == x; });
    const bool has_short_edges = model.shape.nlist <= size_t(UINT16_MAX) + 1;
    node.set("rotated", !tables.rotation.empty());
    node.set_count("centroid_width", has_halves ? 2 : 4);
    node.set_count("edge_width", has_short_edges ? 2 : 4);

    add_array("mean", tables.mean, writer);
    add_array("rotation", tables.rotation, writer);
    if (has_halves)
        add_in_two_bytes("centroids", tables.centroids, to_half, writer);
    else
        add_array("centroids", tables.centroids, writer);
    if (has_short_edges)
        add_in_two_bytes("edges", tables.edges, [](int32_t s) { return uint16_t(s); }, writer);
    else
        add_array("edges", tables.edges, writer);
    add_array("codebooks", tables.codebooks, writer);
    if (!model.shape.sq_bits) return;
    add_array("second order", tables.second.order, writer);
    add_array("second widths", tables.second.widths, writer);
    add_array("second steps", tables.second.steps, writer);
}

bool takes_two_bytes(const Fields& node, const char* name) {
    const int64_t width = node.integer(name);
    if (width != 2 && width != 4) node.refuse(name, "2 or 4");
    return width == 2;
}

void read_sized_arrays(const Shape& shape, const Fields& node, Reader& reader, Tables& tables) {
    const size_t d = shape.d, rank = node.count("rotation_rank");
    if (rank > d) throw Damage("its rotation cannot have a rank of " + std::to_string(rank));
    const size_t rotation_rows = rank ? 2 * rank : d;

    reader.read_array("mean", d, tables.mean);
    reader.read_array("rotation", node.flag("rotated") ? rotation_rows * d : 0, tables.rotation);
    if (takes_two_bytes(node, "centroid_width"))
        reader.read_array<uint16_t>("centroids", shape.nlist * d, tables.centroids,
                                    [](uint16_t half) { return from_half(half); });
    else
        reader.read_array("centroids", shape.nlist * d, tables.centroids);
    if (takes_two_bytes(node, "edge_width"))
        reader.read_array<uint16_t>("edges", shape.nregion(), tables.edges,
                                    [](uint16_t s) { return int32_t(s); });
    else
        reader.read_array("edges", shape.nregion(), tables.edges);
    const size_t codeword_size = shape.codeword_size(node.count("gains") > 0);
    reader.read_array("codebooks", shape.m * shape.ksub() * codeword_size, tables.codebooks);
    if (!shape.sq_bits) return;
    reader.read_array("second order", d, tables.second.order);
    reader.read_array("second widths", shape.sq_rows(), tables.second.widths);
    reader.read_array("second steps", d, tables.second.steps);
}

}  // namespace

void describe_model(const Model& model, Fields& node, Writer& writer) {
    describe_sized_arrays(model, node, writer);
    const auto describe = [&](const char* name, const auto& value) {
        if constexpr (std::is_arithmetic_v<std::decay_t<decltype(value)>>) {
            node.store(name, value);
        } else if (!is_sized_by_shape(name)) {
            node.set_count(name, value.size());
            if (!value.empty()) add_array(section_name(name), value, writer);
        }
    };
    for_each_table(describe, model.tables);
}

std::shared_ptr<const Model> read_model(const Shape& shape, const Fields& node, Reader& reader) {
    Tables tables;
    read_sized_arrays(shape, node, reader, tables);
    const auto read = [&](const char* name, auto& value) {
        if constexpr (std::is_arithmetic_v<std::decay_t<decltype(value)>>)
            node.load(name, value);
        else if (!is_sized_by_shape(name) && node.count(name) > 0)
            reader.read_array(section_name(name), node.count(name), value);
    };
    for_each_table(read, tables);
    return std::make_shared<const Model>(shape, std::move(tables));
}

}  // namespace vlq::format
