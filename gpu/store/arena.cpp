#include "gpu/store/arena.h"

#include <algorithm>

#include "core/store/links.h"

namespace vlq::gpu {
namespace {

size_t needed(const Arena::Run& run) { return size_t(run.size) + run.incoming; }

// Most regions are filled once, by a copy or by one call, and need no room to grow.
size_t relocated_capacity(const Arena::Run& run) {
    return needed(run) + (run.size ? needed(run) / 4 : 0);
}

void list_move(const Arena::Run& run, size_t to, std::vector<Move>& moves) {
    for (uint32_t done = 0; done < run.size; done += Move::kLongest)
        moves.push_back(
            {run.start + done, uint32_t(to) + done, std::min(Move::kLongest, run.size - done)});
}

}  // namespace

HostColumns::HostColumns(const Context& context, size_t slots, size_t link_bytes)
    : ids(context.ids == Ids::nowhere ? 0 : slots),
      link_bytes(link_bytes),
      links(slots * link_bytes, kNoLinkByte) {}

void HostColumns::copy(const HostColumns& from, const Move& move) {
    if (!ids.empty()) std::copy_n(&from.ids[move.from], move.count, &ids[move.to]);
    if (link_bytes)
        std::copy_n(&from.links[move.from * link_bytes], move.count * link_bytes,
                    &links[move.to * link_bytes]);
}

Arena::Columns::Columns(const Context& context, size_t slots, bool wide_ids)
    : slots(slots),
      blocks(allocate<uint8_t>(slots / Slot::kPerBlock * context.view().block_bytes,
                               context.unified_memory)),
      low_ids(allocate<uint32_t>(context.ids == Ids::device ? slots : 0, context.unified_memory)),
      high_ids(allocate<uint32_t>(wide_ids ? slots : 0, context.unified_memory)),
      second_codes(allocate<uint8_t>(slots * context.view().second.bytes, context.unified_memory)) {
}

size_t Arena::device_bytes() const {
    return slots() / Slot::kPerBlock * context_.view().block_bytes +
           slots() * context_.view().second.bytes +
           slots() * sizeof(uint32_t) * (bool(columns_.low_ids) + bool(columns_.high_ids));
}

bool Arena::make_room(const std::vector<uint32_t>& regions) {
    std::vector<uint32_t> cramped;
    size_t wanted = 0;
    for (uint32_t region : regions) {
        if (needed(runs[region]) <= runs[region].capacity) continue;
        cramped.push_back(region);
        wanted += relocated_capacity(runs[region]);
    }
    const bool fits = used_ + wanted <= slots();
    if (fits)
        relocate(cramped);
    else
        repack(used_ > 0, slots());
    return !fits;
}

void Arena::resize(size_t slots) { repack(false, slots); }

void Arena::move(const ArenaView& to, const std::vector<Move>& moves, HostColumns& to_host) {
    if (moves.empty()) return;
    Move* on_device;
    const size_t tile = context_.scratch.tile(moves.size(), {{on_device, 1}});
    for (size_t begin = 0; begin < moves.size(); begin += tile) {
        const size_t n = std::min(tile, moves.size() - begin);
        context_.stream.upload(on_device, &moves[begin], n);
        move_slots(context_.stream, context_.view(), columns_.view(), to, n, on_device);
    }
    for (const Move& move : moves) to_host.copy(host, move);
}

void Arena::relocate(const std::vector<uint32_t>& regions) {
    std::vector<Move> moves;
    size_t next = used_;
    for (uint32_t region : regions) {
        list_move(runs[region], next, moves);
        next += relocated_capacity(runs[region]);
    }
    move(columns_.view(), moves, host);
    for (uint32_t region : regions) {
        Run& run = runs[region];
        run.start = uint32_t(used_);
        run.capacity = uint32_t(relocated_capacity(run));
        used_ += run.capacity;
    }
}

void Arena::repack(bool room_to_grow, size_t least_slots) {
    const auto capacity = [&](const Run& run) {
        return needed(run) + (room_to_grow ? needed(run) / 8 : 0);
    };
    std::vector<Move> moves;
    size_t used = 0;
    for (const Run& run : runs) {
        list_move(run, used, moves);
        used += capacity(run);
    }
    // Packing visits every region, even the empty ones, so those too earn free slots.
    const size_t spare = room_to_grow ? (used + runs.size()) / 8 : 0;
    const size_t wanted = std::max(least_slots, used + spare);
    Columns columns(context_, round_up(wanted, Slot::kPerBlock), bool(columns_.high_ids));
    HostColumns new_host(context_, columns.slots, host.link_bytes);
    const ArenaView view = columns.view();
    move(view, moves, new_host);
    context_.stream.upload(on_device_, &view, 1);
    context_.stream.wait();

    columns_ = std::move(columns);
    host = std::move(new_host);
    used_ = 0;
    for (Run& run : runs) {
        run.start = uint32_t(used_);
        run.capacity = uint32_t(capacity(run));
        used_ += run.capacity;
    }
}

void Arena::widen_links(size_t bytes) {
    if (bytes <= host.link_bytes) return;
    std::vector<uint8_t> links(slots() * bytes, kNoLinkByte);
    for (size_t slot = 0; slot < used_; ++slot)
        std::copy_n(host.links.data() + slot * host.link_bytes, host.link_bytes,
                    &links[slot * bytes]);
    host.links = std::move(links);
    host.link_bytes = bytes;
}

void Arena::widen_ids() {
    if (!columns_.low_ids || columns_.high_ids) return;
    DeviceArray<uint32_t> high_ids = allocate<uint32_t>(slots(), context_.unified_memory);
    context_.stream.fill(high_ids.get(), 0, slots() * sizeof(uint32_t));
    ArenaView view = columns_.view();
    view.high_ids = high_ids.get();
    context_.stream.upload(on_device_, &view, 1);
    columns_.high_ids = std::move(high_ids);
}

void Arena::upload_ids() {
    constexpr size_t kAtOnce = 1 << 12;
    uint32_t halves[kAtOnce];
    for (const unsigned shift : {0, 32}) {
        uint32_t* const column = (shift ? columns_.high_ids : columns_.low_ids).get();
        if (!column) continue;
        for (size_t begin = 0; begin < used_; begin += kAtOnce) {
            const size_t n = std::min(kAtOnce, used_ - begin);
            for (size_t i = 0; i < n; ++i)
                halves[i] = uint32_t(uint64_t(host.ids[begin + i]) >> shift);
            context_.stream.upload(column + begin, halves, n);
        }
    }
}

void Arena::clear() {
    std::fill(runs.begin(), runs.end(), Run{});
    host = HostColumns(context_, 0, host.link_bytes);
    columns_ = {};
    used_ = 0;
}

}  // namespace vlq::gpu
