// What a user may set on an index, and a copy or a file of it keeps.
#pragma once

#include <string>

#include "core/search/search.h"

namespace vlq {

constexpr size_t kDefaultNprobe = 64;  // or nlist, if that is less

// docs/parameters.md explains each.
struct Settings {
    size_t nprobe = 1;
    size_t max_codes = 0;
    double alpha = SearchOptions().alpha;
    bool alpha_is_floor = true;  // until alpha is set
    double k_factor = SearchOptions().k_factor;
    bool k_factor_is_cap = false;  // until k_factor is set
    double target_recall = 0;
    size_t link_breadth = SearchOptions().link_breadth;
    CoarseSearch coarse_search = CoarseSearch::fast;
    Kernel kernel = Kernel::bias;
    size_t train_rounds = 5;
    size_t encode_beam = 4;
    bool renumber_ids = false;

    // These two throw std::invalid_argument, which names the setting and its range.
    void check() const;
    // A user's choice, with what follows from it: choosing nprobe or alpha ends target_recall.
    // Nothing changes if it throws.
    void set(const std::string& name, double value);

#ifndef SWIG
    SearchOptions search_options() const;
#endif
};

#ifndef SWIG
// Calls visit(name, field) for each setting. `settings` may be const.
template <class Visit, class AnySettings>
void for_each_setting(Visit visit, AnySettings& settings) {
    visit("nprobe", settings.nprobe);
    visit("max_codes", settings.max_codes);
    visit("alpha", settings.alpha);
    visit("alpha_is_floor", settings.alpha_is_floor);
    visit("k_factor", settings.k_factor);
    visit("k_factor_is_cap", settings.k_factor_is_cap);
    visit("target_recall", settings.target_recall);
    visit("link_breadth", settings.link_breadth);
    visit("coarse_search", settings.coarse_search);
    visit("kernel", settings.kernel);
    visit("train_rounds", settings.train_rounds);
    visit("encode_beam", settings.encode_beam);
    visit("renumber_ids", settings.renumber_ids);
}

// In the order of their enumerations.
inline constexpr const char* kCoarseSearchNames[] = {"exact", "fast"};
inline constexpr const char* kKernelNames[] = {"bias", "paper"};
#endif

}  // namespace vlq
