#include "python/index/shared_model.h"

#include "core/encode/encode.h"
#include "python/abi/library.h"
#include "python/index/simd.h"

namespace vlq {

SharedModel::SharedModel(const Shape& shape, const TablesView& view) {
    shape.check();
    Tables tables;
    tables.mean.assign(view.mean, view.mean + shape.d);
    tables.scale = view.scale;
    const size_t rows =
        (tables.rotation_rank = view.rotation_rank) ? 2 * view.rotation_rank : shape.d;
    if (view.rotation) tables.rotation.assign(view.rotation, view.rotation + rows * shape.d);
    tables.centroids.assign(view.centroids, view.centroids + shape.nlist * shape.d);
    tables.edges.assign(view.edges, view.edges + shape.nregion());
    tables.lambda_min = view.lambda_min;
    tables.lambda_step = view.lambda_step;
    tables.codebooks.assign(view.codebooks, view.codebooks + shape.m * shape.ksub() * shape.dsub());
    if (shape.sq_bits)
        tables.second = {{view.second_order, view.second_order + shape.d},
                         {view.second_widths, view.second_widths + shape.sq_rows()},
                         {view.second_steps, view.second_steps + shape.d}};
    tables.rays = view.rays;
    tables.rank_whole_lines = view.rank_whole_lines;
    tables.parallel_weight = view.parallel_weight;
    model_ = std::make_shared<const Model>(shape, std::move(tables));
}

TablesView SharedModel::tables() const {
    const Tables& tables = model_->tables;
    TablesView view;
    view.mean = tables.mean.data();
    view.scale = tables.scale;
    view.rotation = tables.rotation.empty() ? nullptr : tables.rotation.data();
    view.centroids = tables.centroids.data();
    view.edges = tables.edges.data();
    view.lambda_min = tables.lambda_min;
    view.lambda_step = tables.lambda_step;
    view.codebooks = tables.codebooks.data();
    view.rotation_rank = tables.rotation_rank;
    view.second_order = tables.second.order.data();
    view.second_widths = tables.second.widths.data();
    view.second_steps = tables.second.steps.data();
    view.rays = tables.rays;
    view.rank_whole_lines = tables.rank_whole_lines;
    view.parallel_weight = tables.parallel_weight;
    return view;
}

bool SharedModel::equals(const SharedModel& other) const {
    return model_ == other.model_ ||
           (model_->shape == other.model_->shape && model_->tables == other.model_->tables);
}

void SharedModel::assign(size_t n, const float* x, idx_t* cells, bool fast) const {
    follow_faiss_simd_level();
    check_finite(n, model_->shape.d, x);
    vlq::assign(*model_, n, x, cells, abi::check_interrupt,
                fast ? CoarseSearch::fast : CoarseSearch::exact);
}

void SharedModel::descend(size_t n, const float* x, idx_t* cells) const {
    follow_faiss_simd_level();
    check_finite(n, model_->shape.d, x);
    check_cells(model_->shape, n, cells);
    vlq::descend(*model_, n, x, cells, abi::check_interrupt);
}

void SharedModel::encode(size_t n, const float* x, const idx_t* cells, size_t beam,
                         uint8_t* codes) const {
    follow_faiss_simd_level();
    check_finite(n, model_->shape.d, x);
    check_cells(model_->shape, n, cells);
    vlq::encode(*model_, n, x, cells, beam, codes, abi::check_interrupt);
}

void SharedModel::decode(size_t n, const idx_t* cells, const uint8_t* codes, float* x) const {
    follow_faiss_simd_level();
    check_cells(model_->shape, n, cells);
    check_codes(model_->shape, n, cells, codes);
    vlq::decode(*model_, n, cells, codes, x);
}

}  // namespace vlq
