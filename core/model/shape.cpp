#include "core/model/shape.h"

#include <stdexcept>
#include <string>

namespace vlq {
namespace {

constexpr size_t kMostCells = 1u << 30;       // a neighbour is an int32
constexpr size_t kMostDimensions = 1u << 20;  // keeps every table's size far from overflow
constexpr size_t kMostSubquantizers = 4096;   // a scan sums their table entries in 16 bits

using std::to_string;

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
    check_range("m", m, 1, kMostSubquantizers);
    if (nbits != 8 && nbits != 4)
        refuse("nbits=" + to_string(nbits) + " is not supported; use 8, or 4 (PQ" + to_string(m) +
               "x4fs)");
    if (sq_bits > 8)
        refuse("SQ" + to_string(sq_bits) + " is not supported; a second code has 1 to 8 bits");
    if (metric != Metric::l2 && metric != Metric::inner_product)
        refuse("metric " + to_string(int(metric)) +
               " is not supported; use METRIC_L2 or METRIC_INNER_PRODUCT");
}

bool Shape::operator==(const Shape& other) const {
    return d == other.d && nlist == other.nlist && nedge == other.nedge && m == other.m &&
           nbits == other.nbits && metric == other.metric && sq_bits == other.sq_bits;
}

}  // namespace vlq
