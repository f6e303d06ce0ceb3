#include "gpu/runtime/stream.h"

#include <cstring>
#include <utility>

#include "gpu/runtime/devices.h"

namespace vlq::gpu {

Stream::Stream(int device) : device_(device), limits_(limits_of(device)) {}

Stream::~Stream() {
    release_on(device_, [&] {
        for (Buffer& buffer : buffers_) {
            if (buffer.memory) cudaFreeHost(buffer.memory);
            if (buffer.done) cudaEventDestroy(buffer.done);
        }
        for (cudaEvent_t event : {copied_, tile_starts_[0], tile_starts_[1]})
            if (event) cudaEventDestroy(event);
        for (cudaStream_t stream : {own_, side_})
            if (stream) cudaStreamDestroy(stream);
    });
}

Stream::Scope::Scope(Stream& stream, std::optional<void*> borrowed)
    : stream_(stream), device_(stream.device_) {
    // Our own waits for the null stream, on which a caller is likely to have made its vectors.
    if (!borrowed && !stream.own_)
        check(cudaStreamCreateWithFlags(&stream.own_, cudaStreamDefault));
    stream.current_ = borrowed ? static_cast<cudaStream_t>(*borrowed) : stream.own_;
    stream.polled_ = Clock::now();
}

Stream::Scope::~Scope() {
    if (!stream_.busy_) return;
    // The call has thrown, so its downloads have nowhere to go.
    for (Buffer& buffer : stream_.buffers_) {
        buffer.downloads.clear();
        buffer.deliver();
    }
    cudaStreamSynchronize(stream_.current_);
    stream_.busy_ = false;
    stream_.buffer_ = stream_.tile_ = 0;
}

void Stream::Buffer::deliver() {
    for (const Download& download : downloads)
        std::memcpy(download.to, download.from, download.bytes);
    downloads.clear();
    used = 0;
    in_flight = false;
}

void Stream::record(cudaEvent_t& event, cudaStream_t stream) {
    if (!event) check(cudaEventCreateWithFlags(&event, cudaEventDisableTiming));
    check(cudaEventRecord(event, stream));
}

void Stream::next_buffer() {
    record(buffers_[buffer_].done, current_);
    buffers_[buffer_].in_flight = true;
    busy_ = true;
    buffer_ = (buffer_ + 1) % kBuffers;
    Buffer& next = buffers_[buffer_];
    if (next.in_flight) check(cudaEventSynchronize(next.done));
    next.deliver();
}

void Stream::next_tile() {
    ++tile_;
    record(tile_starts_[tile_ % 2], current_);
    next_buffer();
}

void Stream::poll(const Poll& poll) {
    if (!poll || Clock::now() - polled_ < std::chrono::milliseconds(50)) return;
    poll();
    polled_ = Clock::now();
}

// Buffers grow until one holds all that a tile copies.
char* Stream::stage(size_t bytes) {
    constexpr size_t kAlignment = 64;
    if (const size_t end = buffers_[buffer_].used + bytes; end > buffers_[buffer_].size) {
        if (end > wanted_bytes_) wanted_bytes_ = std::min(2 * end, kLargestBuffer);
        if (buffers_[buffer_].used) next_buffer();
    }
    Buffer& buffer = buffers_[buffer_];
    if (!buffer.used && buffer.size < wanted_bytes_) {
        void* larger = nullptr;
        check(cudaMallocHost(&larger, wanted_bytes_));
        if (buffer.memory) cudaFreeHost(buffer.memory);
        buffer.memory = static_cast<char*>(larger);
        buffer.size = wanted_bytes_;
    }
    const size_t padded = (bytes + kAlignment - 1) / kAlignment * kAlignment;
    return buffer.memory + std::exchange(buffer.used, buffer.used + padded);
}

void Stream::upload_bytes(void* to, const void* from, size_t bytes, cudaStream_t stream) {
    for (size_t done = 0, count; done < bytes; done += count) {
        count = std::min(bytes - done, kLargestBuffer);
        char* const pinned = stage(count);
        std::memcpy(pinned, static_cast<const char*>(from) + done, count);
        copy(static_cast<char*>(to) + done, pinned, count, stream);
    }
}

void Stream::download_bytes(void* to, const void* from, size_t bytes) {
    for (size_t done = 0, count; done < bytes; done += count) {
        count = std::min(bytes - done, kLargestBuffer);
        char* const pinned = stage(count);
        copy(pinned, static_cast<const char*>(from) + done, count, current_);
        buffers_[buffer_].downloads.push_back({static_cast<char*>(to) + done, pinned, count});
    }
}

void Stream::copy_in_ahead(void* to, const void* from, size_t bytes) {
    // The first two tiles go in line, behind whatever used their destinations before the call.
    if (tile_ < 2 || is_on_device(from))
        return copy_in(static_cast<char*>(to), static_cast<const char*>(from), bytes);
    if (!side_) check(cudaStreamCreateWithFlags(&side_, cudaStreamNonBlocking));
    // When the last tile starts, the one before it has done with the destination.
    check(cudaStreamWaitEvent(side_, tile_starts_[(tile_ - 1) % 2], 0));
    upload_bytes(to, from, bytes, side_);
}

void Stream::copy(void* to, const void* from, size_t bytes, cudaStream_t stream) {
    if (bytes == 0) return;
    busy_ = true;
    check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream));
    if (stream == current_) return;
    record(copied_, stream);
    check(cudaStreamWaitEvent(current_, copied_, 0));
}

void Stream::fill(void* to, int byte, size_t bytes) {
    if (bytes == 0) return;
    busy_ = true;
    check(cudaMemsetAsync(to, byte, bytes, current_));
}

void Stream::wait() {
    if (!busy_) return;
    check(cudaStreamSynchronize(current_));
    for (size_t i = 1; i <= kBuffers; ++i) buffers_[(buffer_ + i) % kBuffers].deliver();
    busy_ = false;
    buffer_ = tile_ = 0;
}

}  // namespace vlq::gpu
