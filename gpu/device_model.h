// A model's tables on a device.
#pragma once

#include <memory>
#include <vector>

#include "core/model/model.h"
#include "gpu/runtime/stream.h"
#include "gpu/views.h"

namespace vlq::gpu {

class DeviceModel {
  public:
    DeviceModel(Stream& stream, const Model& model);

    const ModelView& view() const { return view_; }

    // The paper kernel's nlist x m x ksub table, which no other needs.
    void build_centroid_products(Stream& stream);

  private:
    ModelView view_{};
    std::vector<DeviceArray<float>> tables_;
    std::vector<DeviceArray<uint32_t>> numbers_;
    DeviceArray<int32_t> edges_;
};

}  // namespace vlq::gpu
