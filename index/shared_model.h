// A trained model as Python holds it.
#pragma once

#include <memory>
#include <string>

#include "core/model/model.h"

namespace vlq {

// Tables whose fields are set by the names of for_each_table. An unknown name throws.
class TablesByName {
  public:
    void set_array(const std::string& name, const void* data, size_t bytes);  // copies it
    void set_value(const std::string& name, double value);

  private:
    friend class SharedModel;
    Tables tables_;
};

// The functions of core/encode/encode.h, with their inputs checked.
class SharedModel {
  public:
    SharedModel(const Shape& shape, TablesByName& tables);  // takes the tables
    explicit SharedModel(std::shared_ptr<const Model> model) : model_(std::move(model)) {}

    const std::shared_ptr<const Model>& get() const { return model_; }
    Shape shape() const { return model_->shape; }
    const void* array(const std::string& name) const;  // null if it is empty
    double value(const std::string& name) const;
    bool equals(const SharedModel& other) const;

    void input_centroids(float* out) const;  // nlist x d
    void assign(size_t n, const float* x, idx_t* cells, bool fast) const;
    void descend(size_t n, const float* x, idx_t* cells) const;
    void encode(size_t n, const float* x, const idx_t* cells, size_t beam, uint8_t* codes) const;
    void decode(size_t n, const idx_t* cells, const uint8_t* codes, float* x) const;

  private:
    std::shared_ptr<const Model> model_;
};

}  // namespace vlq
