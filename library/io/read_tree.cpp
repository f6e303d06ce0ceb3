#include <faiss/IndexFlat.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/io.h>
#include <faiss/index_io.h>
#include <faiss_vlq/IndexIVFVLQ.h>

#include <climits>

#include "index/index_ivf_vlq.h"
#include "io/json.h"
#include "io/tree.h"
#include "io/wrappers.h"

namespace vlq::io {
namespace {

using format::Damage;
using format::Fields;
using OwnedIndex = std::unique_ptr<faiss::Index>;

constexpr int kMostDepth = 32;

// The current section, for Faiss to read.
struct SectionReader : faiss::IOReader {
    format::Reader& reader;

    explicit SectionReader(format::Reader& reader) : reader(reader) {}

    size_t operator()(void* out, size_t size, size_t count) override {
        if (size * count == 0) return 0;
        reader.fill(out, size * count);
        return count;
    }
};

class TreeReader {
  public:
    TreeReader(format::Reader& reader, int flags) : reader_(reader), flags_(flags) {}

    OwnedIndex read(const Json& node, int depth) {
        if (depth > kMostDepth)
            throw Damage("its indexes are nested more than " + std::to_string(kMostDepth) +
                         " deep");
        const std::string kind = fields_of(node).text("kind");
        if (kind == "faiss") return read_stock_index();
        if (kind == "IndexIVFVLQ") return read_vlq(node, depth);
        if (kind == "stock IVF") return read_stock_ivf(node, depth);
        if (child_count(kind) > 0) return read_wrapper(kind, node, depth);
        throw Damage("it holds a '" + format::printable(kind) +
                     "', which needs a newer Faiss or faiss-vlq");
    }

  private:
    template <class Part, class Load>
    std::unique_ptr<Part> read_stock(const std::string& name, Load load) {
        reader_.begin_section(name);
        SectionReader section(reader_);
        std::unique_ptr<Part> part;
        try {
            part.reset(load(&section));
        } catch (const faiss::FaissException& error) {
            throw Damage("Faiss refuses its " + name + ": " + error.what());
        }
        reader_.end_section();
        if (!part) throw Damage("its " + name + " section holds nothing");
        return part;
    }

    // Faiss can map only a file of its own.
    OwnedIndex read_stock_index() {
        const int flags = flags_ & ~(faiss::IO_FLAG_MMAP | format::Reader::kMayMap);
        return read_stock<faiss::Index>("Faiss index", [flags](faiss::IOReader* section) {
            return faiss::read_index(section, flags);
        });
    }

    OwnedIndex read_stock_ivf(const Json& node, int depth) {
        OwnedIndex quantizer = read(object_at(node, "quantizer"), depth + 1);
        OwnedIndex index = read_stock_index();
        auto* const ivf = dynamic_cast<faiss::IndexIVF*>(index.get());
        if (!ivf || !ivf->quantizer || ivf->quantizer->d != quantizer->d ||
            ivf->quantizer->ntotal != quantizer->ntotal)
            throw Damage("its stock IVF index does not fit its quantizer");
        delete ivf->quantizer;
        ivf->quantizer = quantizer.release();
        return index;
    }

    OwnedIndex read_vlq(const Json& node, int depth) {
        const Fields fields = fields_of(node);
        const Shape shape = IndexIVFVLQ::read_shape(fields, reader_);
        const auto metric = faiss::MetricType(shape.metric);
        const Json& quantizer_node = object_at(node, "quantizer");
        const bool is_derived = fields_of(quantizer_node).text("kind") == "centroids";
        OwnedIndex quantizer;
        if (!is_derived)
            quantizer = read(quantizer_node, depth + 1);
        else if (metric == faiss::METRIC_L2)
            quantizer = std::make_unique<faiss::IndexFlatL2>(shape.d);
        else
            quantizer = std::make_unique<faiss::IndexFlatIP>(shape.d);

        auto index = std::make_unique<faiss_vlq::IndexIVFVLQ>(quantizer.get(), shape.d, shape.nlist,
                                                              shape.nedge, shape.m, shape.nbits,
                                                              metric, shape.sq_bits);
        index->own_fields = true;
        index->quantizer = quantizer.release();
        auto& ours = static_cast<IndexIVFVLQ&>(index->implementation());
        ours.read(fields, reader_, flags_);
        if (!index->is_trained) return index;
        if (is_derived) {
            auto& flat = static_cast<faiss::IndexFlat&>(*index->quantizer);
            flat.codes.resize(shape.nlist * flat.code_size);
            flat.ntotal = idx_t(shape.nlist);
            std::unique_ptr<SharedModel>(ours.new_model())->input_centroids(flat.get_xb());
        }
        if (size_t(index->quantizer->ntotal) != shape.nlist)
            throw Damage("its quantizer has " + std::to_string(index->quantizer->ntotal) +
                         " centroids, not " + std::to_string(shape.nlist));
        return index;
    }

    OwnedIndex read_wrapper(const std::string& kind, const Json& node, int depth) {
        const Fields fields = fields_of(node);
        const Json& children = list_at(node, "children");
        if (children.size() != child_count(kind))
            throw Damage("its " + kind + " cannot hold " + std::to_string(children.size()) +
                         " indexes");
        NewParts parts;
        for (const Json& child : children) parts.children.push_back(read(child, depth + 1));
        reader_.check_count("transforms", fields.count("transforms"));
        for (uint64_t i = 0; i < fields.count("transforms"); ++i)
            parts.transforms.push_back(read_stock<faiss::VectorTransform>(
                "Faiss transform",
                [](faiss::IOReader* section) { return faiss::read_VectorTransform(section); }));
        if (kind.rfind("IndexIDMap", 0) == 0)
            reader_.read_array("id map", uint64_t(parts.children[0]->ntotal), parts.ids);
        if (kind.rfind("IndexRefine", 0) == 0) fields.load("k_factor", parts.k_factor);

        OwnedIndex index = assemble(kind, std::move(parts));
        for (const char* name : {"d", "metric_type"})
            if (fields.count(name) > INT_MAX) fields.refuse(name, "a number below 2^31");
        index->d = int(fields.count("d"));
        index->metric_type = faiss::MetricType(fields.count("metric_type"));
        index->ntotal = idx_t(fields.count("ntotal"));
        fields.load("is_trained", index->is_trained);
        fields.load("metric_arg", index->metric_arg);
        const Parts assembled = *take_apart(*index);
        check_sizes(*index, assembled);
        if (!reader_.wants_mapping(flags_)) check_positions(assembled);
        return index;
    }

    format::Reader& reader_;
    const int flags_;
};

}  // namespace

OwnedIndex read_tree(format::Reader& reader, int flags) {
    const Json header = Json::parse(reader.header(), nullptr, /*allow_exceptions=*/false);
    if (header.is_discarded()) throw Damage("its header is not valid JSON");
    const Json& node = object_at(header, "index");
    std::vector<Fields> sections;
    for (const Json& section : list_at(header, "sections")) sections.push_back(fields_of(section));
    reader.set_sections(sections);
    OwnedIndex index = TreeReader(reader, flags).read(node, 0);
    reader.finish();
    return index;
}

}  // namespace vlq::io
