#include "gpu/device_model.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "gpu/kernels/products.h"

namespace vlq::gpu {
namespace {

std::vector<uint32_t> first_dimensions(const Shape& shape) {
    std::vector<uint32_t> firsts;
    for (size_t j = 0; j <= shape.m; ++j) firsts.push_back(uint32_t(shape.first_dimension(j)));
    return firsts;
}

std::vector<uint32_t> parts(const Shape& shape) {
    std::vector<uint32_t> parts;
    for (size_t j = 0; j < shape.m; ++j) parts.resize(shape.first_dimension(j + 1), uint32_t(j));
    return parts;
}

std::vector<float> codebooks_by_dimension(const Model& model) {
    const Shape& shape = model.shape;
    std::vector<float> table;
    for (size_t j = 0; j < shape.m; ++j) {
        const size_t part = shape.first_dimension(j + 1) - shape.first_dimension(j);
        for (size_t i = 0; i < (model.tables.is_additive() ? shape.d : part); ++i)
            for (size_t index = 0; index < shape.ksub(); ++index)
                table.push_back(model.codeword(j, index)[i]);
    }
    return table;
}

std::vector<float> gains(const Model& model) {
    std::vector<float> table(model.tables.gains.size());
    for (size_t cell = 0; cell < table.size(); ++cell) table[cell] = model.gain(cell);
    return table;
}

std::vector<float> rotation_back(const Model& model) {
    const size_t d = model.shape.d, rank = model.tables.rotation_rank;
    std::vector<float> table(d * rank);
    for (size_t i = 0; i < table.size(); ++i)
        table[i] = model.tables.rotation[(rank + i % rank) * d + i / rank];
    return table;
}

std::vector<uint32_t> row_starts(const Shape& shape, const SecondTables& tables) {
    std::vector<uint32_t> starts{uint32_t(shape.sq_header_bytes())};
    for (const uint8_t width : tables.widths) starts.push_back(starts.back() + width);
    return starts;
}

std::vector<float> edge_norms(const Model& model) {
    const size_t nedge = model.shape.nedge;
    std::vector<float> norms(model.shape.nregion());
    for (size_t cell = 0; cell < model.shape.nlist; ++cell)
        std::copy_n(model.edge_norms(cell), nedge, &norms[cell * nedge]);
    return norms;
}

std::vector<float> bias_scales(const Model& model) {
    std::vector<float> scales(model.shape.nlist);
    for (size_t cell = 0; cell < scales.size(); ++cell) scales[cell] = model.bias_scale(cell);
    return scales;
}

std::vector<float> penalty_units(const Model& model) {
    std::vector<float> units(model.shape.nlist);
    for (size_t cell = 0; cell < units.size(); ++cell) units[cell] = penalty_unit(model, cell);
    return units;
}

}  // namespace

DeviceModel::DeviceModel(Stream& stream, const Model& model) {
    const Shape& shape = model.shape;
    const Tables& tables = model.tables;
    constexpr size_t kMostRegions = size_t(1) << 30;  // kernels number them in 32 bits
    if (shape.nregion() > kMostRegions)
        throw std::invalid_argument("nlist * nedge is " + std::to_string(shape.nregion()) +
                                    ", but a GPU holds at most 2^30 regions; use fewer");
    view_.d = unsigned(shape.d);
    view_.nlist = unsigned(shape.nlist);
    view_.nedge = unsigned(shape.nedge);
    view_.m = unsigned(shape.m);
    view_.nbits = unsigned(shape.nbits);
    view_.ksub = unsigned(shape.ksub());
    view_.pq_bytes = unsigned(shape.pq_bytes());
    view_.code_size = unsigned(shape.code_size());
    view_.l2 = shape.metric == Metric::l2;
    view_.columns = (view_.pq_bytes + 3) / 4;
    view_.block_bytes = Slot::biases(view_.columns) + (view_.l2 ? 2 * Slot::kPerBlock : 0);
    view_.longest_codeword =
        std::sqrt(*std::max_element(model.codeword_norms.begin(), model.codeword_norms.end()));
    view_.rotation_rank = unsigned(tables.rotation_rank);
    view_.rays = tables.rays;
    view_.rank_whole_lines = tables.rank_whole_lines;
    view_.compact = tables.compact;
    view_.scale = tables.scale;
    view_.lambda_min = tables.lambda_min;
    view_.lambda_step = tables.lambda_step;
    view_.parallel_weight = tables.parallel_weight;

    const auto upload = [&](const std::vector<float>& table) {
        return tables_.emplace_back(stream.upload(table)).get();
    };
    view_.mean = upload(tables.mean);
    view_.rotation = upload(tables.rotation);
    view_.query_map = upload(tables.query_map);
    view_.probe_offsets = upload(model.probe_offsets);
    view_.centroids = upload(tables.centroids);
    view_.centroid_norms = upload(model.centroid_norms);
    view_.edge_norms = upload(edge_norms(model));
    view_.codebooks = upload(codebooks_by_dimension(model));
    view_.gains = upload(gains(model));
    view_.pairs = upload({model.additive.pairs().begin(), model.additive.pairs().end()});
    view_.codeword_norms = upload(model.codeword_norms);
    view_.bias_scales = upload(bias_scales(model));
    view_.penalty_units = upload(penalty_units(model));
    view_.rotation_back = upload(rotation_back(model));

    const auto upload_numbers = [&](const std::vector<uint32_t>& table) {
        return numbers_.emplace_back(stream.upload(table)).get();
    };
    view_.first_dimensions = upload_numbers(first_dimensions(shape));
    view_.parts = upload_numbers(parts(shape));
    const auto upload_second = [&](const SecondTables& second) {
        return SecondTablesView{upload_numbers({second.order.begin(), second.order.end()}),
                                upload(second.steps), upload_numbers(row_starts(shape, second))};
    };
    if (shape.sq_bits) {
        view_.second.rows = unsigned(shape.sq_rows());
        view_.second.bytes = unsigned(shape.second_bytes());
        view_.second.trained = upload_second(tables.second);
    }
    if (shape.sq_bits && tables.has_plain_second_code) {
        const SecondTables plain = plain_second_tables(shape);
        view_.second.has_plain = true;
        view_.second.usual_plain_error = ScalarCode(shape, plain).usual_error();
        view_.second.plain = upload_second(plain);
    }
    edges_ = stream.upload(tables.edges);
    view_.edges = edges_.get();
}

void DeviceModel::build_centroid_products(Stream& stream) {
    if (view_.centroid_products) return;
    DeviceArray<float> table = allocate<float>(view_.nlist * view_.table_size());
    codeword_tables(stream, view_, view_.nlist, view_.centroids, 1, false, table.get());
    view_.centroid_products = tables_.emplace_back(std::move(table)).get();
}

}  // namespace vlq::gpu
