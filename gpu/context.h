// What all of an index's work on its device needs.
#pragma once

#include "gpu/device_model.h"
#include "gpu/runtime/scratch.h"

namespace vlq::gpu {

// Where the ids of the stored vectors are kept.
enum class Ids {
    host,
    nowhere,  // a vector's id is cell << 32 | position
    device,   // and on the host too, for removal and for selectors that only the host can ask
};

struct Context {
    Stream& stream;
    Scratch& scratch;
    const Model& model;
    Ids ids = Ids::device;
    bool half_tables = false;
    bool unified_memory = false;  // the stored vectors may then outgrow the device
    DeviceModel tables{stream, model};

    const ModelView& view() const { return tables.view(); }
};

}  // namespace vlq::gpu
