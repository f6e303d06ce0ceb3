// Where the index's own settings enter Faiss's two ways of passing parameters.
#pragma once

#include "index/abi/search_parameters.h"
#include "python/abi/derived.h"

namespace vlq::abi {

// A faiss::SearchParametersIVF with settings of ours.
class SearchParametersIVFVLQ : public Derived, public CallSettings {
  public:
    static SearchParametersIVFVLQ* derive(void* shell);
    static SearchParametersIVFVLQ* find(void* params);

    void copy_settings(void* params) {
        static_cast<CallSettings&>(*this) = settings_of({{params}});
    }

  private:
    using Derived::Derived;
};

// Returns whether it has dealt with the parameter.
using ParameterSetter = bool (*)(void* index, const std::string& name, double value);

// Has a faiss::ParameterSpace, of any subclass, try `setter` first on each index that it visits.
void extend_parameter_space(void* space, ParameterSetter setter);

}  // namespace vlq::abi
