#define XXH_INLINE_ALL  // so that nothing is linked, and nothing is needed at run time
#include <xxhash.h>

#include "format/container.h"

uint64_t vlq::format::checksum(const void* data, size_t size) { return XXH3_64bits(data, size); }
