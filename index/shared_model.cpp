#include "index/shared_model.h"

#include <stdexcept>
#include <type_traits>

#include "core/encode/encode.h"
#include "core/model/input_centroids.h"
#include "index/abi/runtime.h"

namespace vlq {
namespace {

template <class Field>
constexpr bool kIsValue = std::is_arithmetic_v<std::remove_reference_t<Field>>;

// Calls use(field) for the field of that name, which must be a value or else an array.
template <bool kWantsValue, class AnyTables, class Use>
void with_field(AnyTables& tables, const std::string& name, Use use) {
    bool is_known = false;
    for_each_table(
        [&](const char* field_name, auto& field) {
            if constexpr (kIsValue<decltype(field)> == kWantsValue) {
                if (name != field_name) return;
                use(field);
                is_known = true;
            }
        },
        tables);
    if (!is_known) throw std::logic_error("the tables have no such field as " + name);
}

}  // namespace

void TablesByName::set_array(const std::string& name, const void* data, size_t bytes) {
    with_field<false>(tables_, name, [&](auto& array) {
        using Element = typename std::decay_t<decltype(array)>::value_type;
        const auto* const first = static_cast<const Element*>(data);
        array.assign(first, first + bytes / sizeof(Element));
    });
}

void TablesByName::set_value(const std::string& name, double value) {
    with_field<true>(tables_, name,
                     [&](auto& field) { field = std::decay_t<decltype(field)>(value); });
}

SharedModel::SharedModel(const Shape& shape, TablesByName& tables)
    : model_(std::make_shared<const Model>(shape, std::move(tables.tables_))) {}

const void* SharedModel::array(const std::string& name) const {
    const void* data = nullptr;
    with_field<false>(model_->tables, name, [&](const auto& array) {
        if (!array.empty()) data = array.data();
    });
    return data;
}

double SharedModel::value(const std::string& name) const {
    double value = 0;
    with_field<true>(model_->tables, name, [&](auto field) { value = double(field); });
    return value;
}

bool SharedModel::equals(const SharedModel& other) const {
    return model_ == other.model_ ||
           (model_->shape == other.model_->shape && model_->tables == other.model_->tables);
}

void SharedModel::input_centroids(float* out) const { vlq::input_centroids(*model_, out); }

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
    vlq::decode(*model_, n, cells, codes, x);
}

}  // namespace vlq
