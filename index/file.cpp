// An IndexIVFVLQ in a file: its shape and settings, and then its tables and cells.
#include <algorithm>
#include <type_traits>

#include "core/store/buffer.h"
#include "format/cells.h"
#include "format/tables.h"
#include "index/host_storage.h"
#include "index/index_ivf_vlq.h"

namespace vlq {
namespace {

using format::Damage;
using format::Fields;

// A node with the fields that its version lacks, at the values that give the results it gave.
Fields in_current_version(Fields node, uint32_t version) {
    if (version < 2) {
        node.set_count("sq_bits", 0);
        node.set("alpha_is_floor", false);
        node.set("k_factor", 64.0);
        node.set("coarse_search", std::string("exact"));
        node.set("rays", false);
        node.set_count("rotation_rank", 0);
        node.set_count("centroid_width", 4);
        node.set_count("edge_width", 4);
    }
    if (version < 3) {
        node.set("target_recall", 0.0);
        node.set_count("link_breadth", Settings().link_breadth);
        node.set("k_factor_is_cap", node.real("k_factor") != 64);
        node.set_count("cell_lengths", 0);
        node.set_count("query_map", 0);
        node.set("has_plain_second_code", false);
        node.set("usual_error", 0.0);
        node.set_count("links", 0);
    }
    if (version < 4) {
        node.set_count("gains", 0);
        node.set("compact", false);
    }
    return node;
}

template <class Visit, class AnyShape>
void for_each_size(Visit visit, AnyShape& shape) {
    visit("d", shape.d);
    visit("nlist", shape.nlist);
    visit("nedge", shape.nedge);
    visit("m", shape.m);
    visit("nbits", shape.nbits);
    visit("sq_bits", shape.sq_bits);
}

const auto& names_of(CoarseSearch) { return kCoarseSearchNames; }
const auto& names_of(Kernel) { return kKernelNames; }

void describe_settings(const Settings& settings, Fields& node) {
    const auto describe = [&](const char* name, auto value) {
        if constexpr (std::is_enum_v<decltype(value)>)
            node.set(name, std::string(names_of(value)[int(value)]));
        else
            node.store(name, value);
    };
    for_each_setting(describe, settings);
}

Settings read_settings(const Fields& node) {
    const auto read = [&](const char* name, auto& value) {
        using Type = std::decay_t<decltype(value)>;
        if constexpr (std::is_enum_v<Type>) {
            const auto& names = names_of(value);
            const auto found = std::find(std::begin(names), std::end(names), node.text(name));
            if (found == std::end(names)) node.refuse(name, "a name that this release knows");
            value = Type(found - std::begin(names));
        } else {
            node.load(name, value);
        }
    };
    Settings settings;
    for_each_setting(read, settings);
    return settings;
}

}  // namespace

Fields IndexIVFVLQ::describe(format::Writer& writer) const {
    const Reading reading(lock());
    Fields node;
    node.set("kind", std::string("IndexIVFVLQ"));
    for_each_size([&](const char* name, size_t size) { node.store(name, size); }, shape);
    node.set_count("metric_type", size_t(shape.metric));
    node.set_count("ntotal", size());
    node.set("is_trained", base().is_trained());
    node.set_count("direct_map", size_t(direct_map_type()));
    describe_settings(settings(), node);
    if (base().is_trained()) {
        format::describe_model(regions().model(), node, writer);
        format::describe_cells(regions(), node, writer);
    }
    return node;
}

Shape IndexIVFVLQ::read_shape(const Fields& stored, const format::Reader& reader) {
    const Fields node = in_current_version(stored, reader.version());
    Shape shape;
    for_each_size([&](const char* name, size_t& size) { node.load(name, size); }, shape);
    if (node.count("metric_type") > 1) node.refuse("metric_type", "0 or 1");
    shape.metric = Metric(node.count("metric_type"));
    shape.check();
    reader.check_count("cells", shape.nlist);
    return shape;
}

void IndexIVFVLQ::read(const Fields& stored, format::Reader& reader, int flags) {
    const Fields node = in_current_version(stored, reader.version());
    const bool mapped = reader.wants_mapping(flags);
    const uint64_t map_type = node.count("direct_map");
    if (map_type > uint64_t(DirectMap::Type::hashtable))
        throw Damage("it has a direct map of the unknown type " + std::to_string(map_type));
    set_settings(read_settings(node));

    const Writing writing(lock());
    if (node.flag("is_trained")) {
        // The tables go first: they bear out the shape before anything is allocated for it.
        set_model(SharedModel(format::read_model(shape, node, reader)));
        format::read_cells(node, reader, mapped, regions());
        note_change();
    } else if (node.count("ntotal") > 0) {
        throw Damage("it has vectors but is not trained");
    }
    map_.unbuild(DirectMap::Type(map_type));
    read_only_ = mapped;
}

bool IndexIVFVLQ::ids_are_positions(size_t limit) const {
    const Reading reading(lock());
    if (size() == 0) return true;
    const Regions& stored = regions();
    std::vector<bool> seen(limit);
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        const CellView view = stored.cell(cell);
        const uint8_t* const ids = view.data + view.size * stored.record_bytes();
        for (size_t i = 0; i < view.size; ++i) {
            const auto id = size_t(load_id(ids + i * view.id_bytes, view.id_bytes));
            if (id >= limit || seen[id]) return false;
            seen[id] = true;
        }
    }
    return true;
}

}  // namespace vlq
