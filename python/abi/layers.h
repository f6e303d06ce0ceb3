// Search parameters on their way through a wrapper.
#pragma once

#include <list>
#include <memory>

#include "python/abi/parameters.h"
#include "python/abi/selector.h"

namespace vlq::abi {

// What a wrapper hands to the index beneath it: a copy of some parameters, in whose innermost layer
// one filter stands for all selectors. The caller's are never changed, as threads may share them.
class Forwarded {
  public:
    Forwarded(const Layers& layers, Filter filter, size_t nprobe = 0);  // 0 keeps theirs

    SearchParameters get() { return {{&layers_.front().slots}}; }

  private:
    struct Layer {
        void* head[-kTopWord];
        void** slots;  // the object begins here
        char fields[256];
    };
    void* add_outer_layer(const std::type_info& type);

    const Selector selector_;
    std::list<Layer> layers_;
    std::unique_ptr<SearchParametersIVFVLQ> ours_;
};

}  // namespace vlq::abi
