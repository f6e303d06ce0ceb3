#pragma once
#include <cstdlib>
inline double knob(const char* name, double otherwise) {
    const char* v = getenv(name);
    return v ? atof(v) : otherwise;
}
#define KNOB(name, v)                                \
    ([] {                                            \
        static const float x = float(knob(name, v)); \
        return x;                                    \
    }())
