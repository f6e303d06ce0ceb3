// Where the index's own settings enter Faiss's two ways of passing parameters.
#pragma once

#include "python/abi/derived.h"

namespace vlq::abi {

// What a call's parameters hold beside Faiss's fields. What is left unset takes the index's value.
// Wrappers copy this struct whole, so a new field reaches the index through all of them.
struct CallSettings {
    static constexpr double kUnset = -1;

    // While these are false, Faiss's fields keep their defaults, which is what a stock index reads.
    bool has_nprobe = false, has_max_codes = false;
    double alpha = kUnset, k_factor = kUnset, target_recall = kUnset, link_breadth = kUnset;
};

// A faiss::SearchParametersIVF with settings of ours.
class SearchParametersIVFVLQ : public Derived, public CallSettings {
  public:
    static SearchParametersIVFVLQ* derive(void* shell);
    static SearchParametersIVFVLQ* find(void* params);

    // Of any SearchParametersIVF. Faiss's own always set nprobe and max_codes.
    static CallSettings settings_of(void* params);
    void copy_settings(void* params) { static_cast<CallSettings&>(*this) = settings_of(params); }

  private:
    using Derived::Derived;
};

// Returns whether it has dealt with the parameter.
using ParameterSetter = bool (*)(void* index, const std::string& name, double value);

// Has a faiss::ParameterSpace, of any subclass, try `setter` first on each index that it visits.
void extend_parameter_space(void* space, ParameterSetter setter);

}  // namespace vlq::abi
