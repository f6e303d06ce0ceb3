#include "index/settings.h"

#include <climits>
#include <cmath>
#include <iterator>
#include <sstream>
#include <stdexcept>
#include <type_traits>

namespace vlq {
namespace {

template <class Value>
void require(bool holds, const std::string& name, Value value, const char* range) {
    if (holds) return;
    std::ostringstream message;
    message << name << " is " << value << "; it must be " << range;
    throw std::invalid_argument(message.str());
}

template <class Field>
Field converted(const std::string& name, double value) {
    if constexpr (std::is_floating_point_v<Field>) {
        return value;
    } else {
        const bool is_whole = value >= 0 && value <= 0x1p63 && value == std::floor(value);
        require(is_whole, name, value, "an integer of at least 0");
        return Field(size_t(value));
    }
}

}  // namespace

void Settings::check() const {
    require(nprobe >= 1, "nprobe", nprobe, "at least 1");
    require(alpha > 0 && alpha <= 1, "alpha", alpha, "above 0 and at most 1");
    require(k_factor >= 1 && std::isfinite(k_factor), "k_factor", k_factor,
            "finite, and at least 1");
    require(target_recall >= 0 && target_recall <= 1, "target_recall", target_recall,
            "from 0 to 1, like 0.95; 0 turns it off");
    require(link_breadth <= INT_MAX, "link_breadth", link_breadth, "below 2**31");
    require(size_t(coarse_search) < std::size(kCoarseSearchNames), "coarse_search",
            int(coarse_search), "exact or fast");
    require(size_t(kernel) < std::size(kKernelNames), "kernel", int(kernel), "bias or paper");
    require(train_rounds <= INT_MAX, "train_rounds", train_rounds, "below 2**31");
    require(encode_beam >= 1 && encode_beam <= INT_MAX, "encode_beam", encode_beam,
            "at least 1 and below 2**31");
}

void Settings::set(const std::string& name, double value) {
    Settings changed = *this;
    bool is_known = false;
    for_each_setting(
        [&](const char* field_name, auto& field) {
            if (name != field_name) return;
            field = converted<std::decay_t<decltype(field)>>(name, value);
            is_known = true;
        },
        changed);
    if (!is_known) throw std::invalid_argument("there is no setting called " + name);

    if (name == "nprobe" || name == "alpha") changed.target_recall = 0;
    if (name == "alpha") changed.alpha_is_floor = false;
    if (name == "k_factor") changed.k_factor_is_cap = true;
    changed.check();
    *this = changed;
}

SearchOptions Settings::search_options() const {
    SearchOptions options;
    options.nprobe = nprobe;
    options.max_codes = max_codes;
    options.alpha = alpha;
    options.alpha_is_floor = alpha_is_floor;
    options.k_factor = k_factor;
    options.k_factor_is_cap = k_factor_is_cap;
    options.target_recall = target_recall;
    options.link_breadth = link_breadth;
    options.coarse_search = coarse_search;
    options.kernel = kernel;
    return options;
}

}  // namespace vlq
