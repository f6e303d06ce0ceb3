// Registers of kLanes floats, in the compiler's portable vector syntax. The including file says
// how wide they are, in FAISS_VLQ_LANES.
#pragma once

#include <cfloat>
#include <cstring>
#include <type_traits>

#include "core/kernels/kernels.h"
#include "core/support/half.h"

namespace vlq {
namespace {

constexpr size_t kLanes = FAISS_VLQ_LANES;
constexpr float kInfinity = __builtin_inff();

using Floats = float __attribute__((vector_size(4 * kLanes)));
using Ints = int32_t __attribute__((vector_size(4 * kLanes)));

template <class Register>
inline Register load_as(const void* from) {
    Register value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

inline Floats load(const float* from) { return load_as<Floats>(from); }

template <class Register>
inline void store(void* to, Register value) {
    std::memcpy(to, &value, sizeof value);
}

inline Floats splat(float value) { return value - Floats{}; }
inline Floats to_floats(Ints value) { return __builtin_convertvector(value, Floats); }

// Both return b if a is NaN.
template <class T>
inline T least(T a, T b) {
    return a < b ? a : b;
}
template <class T>
inline T greatest(T a, T b) {
    return a > b ? a : b;
}

inline Ints lane_numbers() {
    static constexpr int32_t numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load_as<Ints>(numbers);
}

// For each mask of 8 bits, the numbers of its set bits, one to a byte.
constexpr struct SetBits {
    uint8_t of[256][8] = {};
    constexpr SetBits() {
        for (size_t mask = 0; mask < 256; ++mask)
            for (uint8_t bit = 0, count = 0; bit < 8; ++bit)
                if (mask >> bit & 1) of[mask][count++] = bit;
    }
} kSetBits;

// Combines all lanes, halving the register each time.
template <class Register, class Combine>
inline auto reduce(Register value, Combine combine) {
    if constexpr (sizeof value == 16) {
        const Register pairs = combine(value, Register{value[2], value[3], value[2], value[3]});
        return combine(pairs, Register{pairs[1], pairs[1], pairs[1], pairs[1]})[0];
    } else {
        typedef decltype(+value[0]) Half __attribute__((vector_size(sizeof value / 2)));
        const auto* bytes = reinterpret_cast<const char*>(&value);
        return reduce(combine(load_as<Half>(bytes), load_as<Half>(bytes + sizeof(Half))), combine);
    }
}

template <class Register>
inline auto sum_of(Register value) {
    return reduce(value, [](auto a, auto b) { return a + b; });
}

using Quad = float __attribute__((vector_size(16)));
using Four = int32_t __attribute__((vector_size(16)));
using Octet = float __attribute__((vector_size(32)));

// reduce() for four registers at once, each combined in the same order.
template <class Register, class Combine>
inline Quad reduce_four(const Register (&values)[4], Combine combine) {
    if constexpr (sizeof(Register) == 16) {
        const auto pairs = [=](Quad a, Quad b) {
            return combine(Quad{a[0], a[1], b[0], b[1]}, Quad{a[2], a[3], b[2], b[3]});
        };
        const Quad a = pairs(values[0], values[1]), b = pairs(values[2], values[3]);
        return combine(Quad{a[0], a[2], b[0], b[2]}, Quad{a[1], a[3], b[1], b[3]});
    } else {
        using Half = std::conditional_t<sizeof(Register) == 32, Quad, Octet>;
        Half halves[4];
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; ++i) {
            const auto* bytes = reinterpret_cast<const char*>(&values[i]);
            halves[i] = combine(load_as<Half>(bytes), load_as<Half>(bytes + sizeof(Half)));
        }
        return reduce_four(halves, combine);
    }
}

template <class Register>
inline Quad sums_of(const Register (&values)[4]) {
    return reduce_four(values, [](auto a, auto b) { return a + b; });
}

template <class Register>
inline auto least_of(Register value) {
    return reduce(value, [](auto a, auto b) { return least(a, b); });
}
template <class Register>
inline auto greatest_of(Register value) {
    return reduce(value, [](auto a, auto b) { return greatest(a, b); });
}

}  // namespace
}  // namespace vlq
