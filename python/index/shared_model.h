// A trained model as Python holds it.
#pragma once

#include <memory>

#include "core/model/model.h"

namespace vlq {

// The fields of Tables, with arrays by address. Their sizes follow from a Shape.
struct TablesView {
    const float* mean = nullptr;
    float scale = 1;
    const float* rotation = nullptr;  // null for none
    size_t rotation_rank = 0;
    const float* centroids = nullptr;
    const int32_t* edges = nullptr;
    float lambda_min = 0;
    float lambda_step = 1;
    const float* codebooks = nullptr;
    const int32_t* second_order = nullptr;  // these three with a second code
    const uint8_t* second_widths = nullptr;
    const float* second_steps = nullptr;
    bool rays = false;
    bool rank_whole_lines = false;
    float parallel_weight = 0;
};

// The functions of core/encode/encode.h, with their inputs checked.
class SharedModel {
  public:
    SharedModel(const Shape& shape, const TablesView& tables);  // copies the tables
    explicit SharedModel(std::shared_ptr<const Model> model) : model_(std::move(model)) {}

    const std::shared_ptr<const Model>& get() const { return model_; }
    Shape shape() const { return model_->shape; }
    TablesView tables() const;
    bool equals(const SharedModel& other) const;

    void assign(size_t n, const float* x, idx_t* cells, bool fast) const;
    void descend(size_t n, const float* x, idx_t* cells) const;
    void encode(size_t n, const float* x, const idx_t* cells, size_t beam, uint8_t* codes) const;
    void decode(size_t n, const idx_t* cells, const uint8_t* codes, float* x) const;

  private:
    std::shared_ptr<const Model> model_;
};

}  // namespace vlq
