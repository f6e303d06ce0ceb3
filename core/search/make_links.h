// Links: for each vector, the regions that hold its nearest neighbours.
#pragma once

#include "core/store/regions.h"

namespace vlq {

// Called now and then, on the caller's thread, with the vectors that are done and that are to do.
using LinkProgress = std::function<void(size_t done, size_t total)>;

// Gives `count` links to each vector that has none, or to all if they have room for fewer. With a
// count of 0 it drops all links. It works from the stored codes, and changes nothing if it throws,
// as `poll` may.
void make_links(Regions& regions, size_t count, const Poll& poll = {},
                const LinkProgress& progress = {});

}  // namespace vlq
