// Finding VLQ indexes beneath Faiss's wrappers, and taking those wrappers over.
#pragma once

namespace vlq {

// Whether this is a VLQ index, or has one among its parts, at any depth.
bool holds_vlq(void* index, bool in_quantizers);

// Makes a Wrapper (wrapper.h) of the index, if it is of such a kind and holds a VLQ index.
// Doing so twice is harmless.
void adopt_wrapper(void* index);

// Keep other threads from changing a Wrapper. They do nothing to any other index.
void begin_reading_wrapper(void* index);
void end_reading_wrapper(void* index);

}  // namespace vlq
