// About the fastest that one thread reads pieces of memory: billion.py's yardstick for a scan.
#include <cstddef>
#include <cstdint>

// Loads a byte from each cache line of n pieces, and meanwhile fetches the line `ahead` lines on.
extern "C" uint64_t read_pieces(const uint8_t* memory, const int64_t* pieces, size_t n,
                                size_t lines, size_t ahead) {
    const auto line = [=](size_t piece, size_t i) {
        return memory + (size_t(pieces[piece % n]) * lines + i) * 64;
    };
    uint64_t sum = 0;
    size_t later_piece = ahead / lines, later_line = ahead % lines;
    const uint8_t* later = line(later_piece, 0);
    for (size_t piece = 0; piece < n; ++piece) {
        const uint8_t* first = line(piece, 0);
        for (size_t i = 0; i < lines; ++i) {
            __builtin_prefetch(later + 64 * later_line);
            if (++later_line == lines) later_line = 0, later = line(++later_piece, 0);
            sum += first[64 * i];
        }
    }
    return sum;
}
