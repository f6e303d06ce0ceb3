#include <faiss/IndexFlat.h>
#include <faiss/IndexIVF.h>
#include <faiss/clone_index.h>
#include <faiss/impl/io.h>
#include <faiss/index_io.h>

#include "index/index_ivf_vlq.h"
#include "io/json.h"
#include "io/tree.h"
#include "io/wrappers.h"

namespace vlq::io {
namespace {

// A section, for Faiss to write.
struct SectionWriter : faiss::IOWriter {
    const format::Write& write;

    explicit SectionWriter(const format::Write& write) : write(write) {}

    size_t operator()(const void* data, size_t size, size_t count) override {
        write(data, size * count);
        return count;
    }
};

// Faiss cannot write a quantizer with VLQ in it, so it is shown a flat one with the same centroids.
struct FlatQuantizerCloner : faiss::Cloner {
    const faiss::Index* quantizer = nullptr;

    faiss::Index* clone_Index(const faiss::Index* index) override {
        if (index != quantizer) return Cloner::clone_Index(index);
        std::vector<float> centroids(size_t(index->ntotal) * size_t(index->d));
        if (index->ntotal > 0) index->reconstruct_n(0, index->ntotal, centroids.data());
        auto flat = std::make_unique<faiss::IndexFlat>(index->d, index->metric_type);
        flat->add(index->ntotal, centroids.data());
        return flat.release();
    }
};

// Whether it is a flat quantizer that holds nothing but the model's centroids.
bool holds_centroids(const faiss::Index& quantizer, const SharedModel& model) {
    const Shape shape = model.shape();
    const std::type_info& type = typeid(quantizer);
    const bool is_flat = type == typeid(faiss::IndexFlat) || type == typeid(faiss::IndexFlatL2) ||
                         type == typeid(faiss::IndexFlatIP);
    if (!is_flat || Metric(quantizer.metric_type) != shape.metric ||
        size_t(quantizer.ntotal) != shape.nlist || size_t(quantizer.d) != shape.d)
        return false;
    std::vector<float> centroids(shape.nlist * shape.d);
    model.input_centroids(centroids.data());
    return std::equal(centroids.begin(), centroids.end(),
                      static_cast<const faiss::IndexFlat&>(quantizer).get_xb());
}

class TreeWriter {
  public:
    void write(const faiss::Index& index, const format::Write& write) {
        Json header;
        header["index"] = describe(index);
        Json& sections = header["sections"] = Json::array();
        for (const format::Fields& section : writer_.sections())
            sections.push_back(to_json(section));
        writer_.write(header.dump(), write);
    }

  private:
    Json describe(const faiss::Index& index) {
        if (!holds_vlq(&index)) return describe_stock_index(index);
        if (const auto parts = take_apart(index)) return describe_wrapper(index, *parts);
        const auto* const ivf = dynamic_cast<const faiss::IndexIVF*>(&index);
        if (!ivf)
            throw std::invalid_argument("a GPU index cannot be saved; copy it to the CPU first");
        const IndexIVFVLQ* const ours = IndexIVFVLQ::find(const_cast<faiss::Index*>(&index));
        return ours ? describe_vlq(*ours, ivf->quantizer) : describe_stock_ivf(*ivf);
    }

    Json describe_stock_index(const faiss::Index& index) {
        writer_.add("Faiss index", [&index](const format::Write& write) {
            SectionWriter section(write);
            faiss::write_index(&index, &section);
        });
        return {{"kind", "faiss"}};
    }

    Json describe_stock_ivf(const faiss::IndexIVF& index) {
        const Json quantizer = describe(*index.quantizer);
        FlatQuantizerCloner cloner;
        cloner.quantizer = index.quantizer;
        describe_stock_index(*copies_.emplace_back(cloner.clone_Index(&index)));
        return {{"kind", "stock IVF"}, {"quantizer", quantizer}};
    }

    Json describe_vlq(const IndexIVFVLQ& index, const faiss::Index* quantizer) {
        if (!quantizer) throw std::invalid_argument("the index has no quantizer");
        locks_.emplace_back(index.lock());
        const std::unique_ptr<SharedModel> model(index.new_model());
        const bool is_derived = model && holds_centroids(*quantizer, *model);
        const Json quantizer_node = is_derived ? Json{{"kind", "centroids"}} : describe(*quantizer);
        Json node = to_json(index.describe(writer_));
        node["quantizer"] = quantizer_node;
        return node;
    }

    Json describe_wrapper(const faiss::Index& index, const Parts& parts) {
        check_sizes(index, parts);
        Json node = {{"kind", parts.kind},
                     {"d", index.d},
                     {"ntotal", index.ntotal},
                     {"is_trained", index.is_trained},
                     {"metric_type", int(index.metric_type)},
                     {"metric_arg", index.metric_arg},
                     {"transforms", parts.transforms.size()}};
        if (parts.k_factor) node["k_factor"] = *parts.k_factor;
        for (const faiss::Index* child : parts.children)
            node["children"].push_back(describe(*child));
        check_positions(parts);
        for (const faiss::VectorTransform* transform : parts.transforms) {
            writer_.add("Faiss transform", [transform](const format::Write& write) {
                SectionWriter section(write);
                faiss::write_VectorTransform(transform, &section);
            });
        }
        if (const std::vector<idx_t>* ids = parts.ids) {
            writer_.add("id map", [ids](const format::Write& write) {
                write(ids->data(), ids->size() * sizeof(idx_t));
            });
        }
        return node;
    }

    format::Writer writer_;
    std::vector<Reading> locks_;
    std::vector<std::unique_ptr<faiss::Index>> copies_;
};

}  // namespace

void write_tree(const faiss::Index& index, const format::Write& write) {
    TreeWriter().write(index, write);
}

}  // namespace vlq::io
