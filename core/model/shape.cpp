#include "core/model/shape.h"

#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

namespace vlq {
namespace {

constexpr size_t kMostEdges = 256;            // an edge is a byte of the code
constexpr size_t kMostCells = 1u << 30;       // a neighbour is an int32
constexpr size_t kMostDimensions = 1u << 20;  // keeps every table's size far from overflow
constexpr size_t kMostSubquantizers = 4096;   // a scan sums their table entries in 16 bits

using std::to_string;

// "PQ4, PQ8 or PQ16": the divisors of d nearest to m.
std::string usable_codes(size_t d, size_t m) {
    std::vector<size_t> divisors;
    for (size_t i = 1; i <= std::min(d, kMostSubquantizers); ++i)
        if (d % i == 0) divisors.push_back(i);
    const size_t above = std::lower_bound(divisors.begin(), divisors.end(), m) - divisors.begin();
    const size_t end = std::min(divisors.size(), std::max<size_t>(above + 2, 3));
    std::string text;
    for (size_t i = end - std::min<size_t>(end, 3); i < end; ++i)
        text += (text.empty() ? "PQ" : i + 1 < end ? ", PQ" : " or PQ") + to_string(divisors[i]);
    return text;
}

[[noreturn]] void refuse(const std::string& why) { throw std::invalid_argument(why); }

void check_range(const char* name, size_t value, size_t least, size_t most) {
    if (value < least || value > most)
        refuse(name + ("=" + to_string(value)) + " is out of range; use " + to_string(least) +
               " to " + to_string(most));
}

}  // namespace

void Shape::check() const {
    check_range("d", d, 1, kMostDimensions);
    check_range("nlist", nlist, 2, kMostCells);
    check_range("nedge", nedge, 1, kMostEdges);
    if (nedge >= nlist)
        refuse("nedge=" + to_string(nedge) + " must be less than nlist=" + to_string(nlist) +
               ", since edges lead to other cells; use VLQ" + to_string(nlist - 1) +
               " or fewer edges, or more cells");
    if (m == 0 || d % m != 0)
        refuse("PQ" + to_string(m) + " does not divide d=" + to_string(d) + "; use " +
               usable_codes(d, m));
    check_range("m", m, 1, kMostSubquantizers);
    if (nbits != 8 && nbits != 4)
        refuse("nbits=" + to_string(nbits) + " is not supported; use 8, or 4 (PQ" + to_string(m) +
               "x4fs)");
    if (metric != Metric::l2 && metric != Metric::inner_product)
        refuse("metric " + to_string(int(metric)) +
               " is not supported; use METRIC_L2 or METRIC_INNER_PRODUCT");
}

bool Shape::operator==(const Shape& other) const {
    return d == other.d && nlist == other.nlist && nedge == other.nedge && m == other.m &&
           nbits == other.nbits && metric == other.metric;
}

}  // namespace vlq
