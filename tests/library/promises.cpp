// What docs/cpp.md promises: promises NAME FOLDER runs one test, and promises alone lists them.
// FOLDER holds empty.index, a trained and empty L2 index with a second code, and strings.index.
#include <faiss/IVFlib.h>
#include <faiss/IndexFlat.h>
#include <faiss/IndexIDMap.h>
#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss/IndexShards.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/io.h>
#include <faiss_vlq/ParameterSpace.h>
#include <faiss_vlq/StringIds.h>
#include <faiss_vlq/index_io.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <map>
#include <numeric>
#include <random>
#include <set>
#include <thread>

#include "check.h"

namespace {

using faiss::idx_t;
using faiss_vlq::IndexIVFVLQ;
using Ids = std::vector<idx_t>;
using Vectors = std::vector<float>;

constexpr idx_t kD = 16, kCount = 1000, kQueries = 20, kK = 10;
std::string folder;

Vectors random_vectors(idx_t n, unsigned seed) {
    std::mt19937 random(seed);
    std::normal_distribution<float> normal;
    Vectors x(n * kD);
    for (float& value : x) value = normal(random);
    return x;
}
const Vectors base = random_vectors(kCount, 1), queries = random_vectors(kQueries, 2);

std::unique_ptr<IndexIVFVLQ> open(const std::string& name, int flags = 0) {
    faiss::Index* const index = faiss_vlq::read_index((folder + name).c_str(), flags);
    return std::unique_ptr<IndexIVFVLQ>(&dynamic_cast<IndexIVFVLQ&>(*index));
}

// It scans everything, and ranks all by the second code.
std::unique_ptr<IndexIVFVLQ> exhaustive(idx_t count = kCount) {
    auto index = open("empty.index");
    index->add(count, base.data());
    index->nprobe = index->nlist;
    index->alpha = 1;
    index->k_factor = kCount;
    return index;
}

Ids search(const faiss::Index& index, const faiss::SearchParameters* params = nullptr) {
    Ids labels(kQueries * kK);
    Vectors distances(labels.size());
    index.search(kQueries, queries.data(), kK, distances.data(), labels.data(), params);
    return labels;
}

size_t scanned(const faiss::Index& index, const faiss::SearchParameters* params = nullptr) {
    faiss::indexIVF_stats.reset();
    search(index, params);
    return faiss::indexIVF_stats.ndis;
}

Vectors contents(const faiss::Index& index) {
    Vectors x(index.ntotal * kD);
    index.reconstruct_n(0, index.ntotal, x.data());
    return x;
}

faiss::IndexFlatL2 flat_of(const Vectors& x) {
    faiss::IndexFlatL2 flat(kD);
    flat.add(idx_t(x.size()) / kD, x.data());
    return flat;
}

void adds_searches_and_reconstructs() {
    const auto index = exhaustive();
    CHECK(index->ntotal == kCount && index->invlists->compute_ntotal() == kCount);
    CHECK(index->nedge() == 4 && index->m() == 4 && index->nbits() == 4 && index->sq_bits() == 6);
    const Vectors stored = contents(*index);
    for (size_t i = 0; i < base.size(); ++i) CHECK(std::abs(stored[i] - base[i]) < 0.5);
    CHECK(search(*index) == search(flat_of(stored)));

    std::vector<uint8_t> codes(kCount * index->sa_code_size());
    Vectors decoded(base.size());
    index->sa_encode(kCount, base.data(), codes.data());
    index->sa_decode(kCount, codes.data(), decoded.data());
    CHECK(decoded == stored);
    index->make_direct_map();
    index->reconstruct(7, decoded.data());
    CHECK(std::equal(&decoded[0], &decoded[kD], &stored[7 * kD]));
}

void takes_selectors_and_ranges() {
    const auto index = exhaustive();
    const faiss::IndexFlatL2 flat = flat_of(contents(*index));
    const std::vector<uint8_t> bits(kCount / 8, 0x11);
    faiss::IDSelectorBitmap bitmap(bits.size(), bits.data());
    faiss::IDSelectorRange range(100, 300);
    for (faiss::IDSelector* selector : std::vector<faiss::IDSelector*>{&bitmap, &range}) {
        faiss::SearchParameters plain;
        faiss_vlq::SearchParametersIVFVLQ ours;
        plain.sel = ours.sel = selector;
        CHECK(search(*index, &plain) == search(flat, &plain));
        CHECK(search(*index, &ours) == search(flat, &plain));
    }
    faiss::RangeSearchResult found(1), expected(1);
    index->range_search(1, queries.data(), 22, &found);
    flat.range_search(1, queries.data(), 22, &expected);
    CHECK(expected.lims[1] > 5);
    CHECK(std::set(found.labels, found.labels + found.lims[1]) ==
          std::set(expected.labels, expected.labels + expected.lims[1]));
}

void takes_parameters() {
    const auto index = exhaustive();
    index->add(9 * kCount,
               random_vectors(9 * kCount, 3).data());  // a target scans a small one whole
    const size_t all = kQueries * index->ntotal;
    faiss_vlq::SearchParametersIVFVLQ unset, narrow, low, high;
    narrow.nprobe = 2;
    narrow.alpha = 0.5;
    low.target_recall = 0.3;
    high.target_recall = 0.99;
    CHECK(scanned(*index, &unset) == all);
    const size_t few = scanned(*index, &narrow), aiming_low = scanned(*index, &low);
    CHECK(few < all / 4);
    CHECK(aiming_low < scanned(*index, &high));

    index->target_recall = 0.3;
    CHECK(scanned(*index) == aiming_low);
    index->nprobe = 2;
    CHECK(index->target_recall == 0);
    faiss_vlq::ParameterSpace().set_index_parameters(index.get(), "alpha=0.5");
    CHECK(index->alpha == 0.5 && scanned(*index) == few);

    CHECK_THROWS(index->alpha = 7, "alpha is 7");
    narrow.alpha = -1;
    CHECK_THROWS(search(*index, &narrow), "alpha is -1");
}

void makes_links() {
    const auto index = exhaustive();
    index->nprobe = 1;
    const size_t without_links = scanned(*index);
    index->make_links(8);
    CHECK(index->link_count() == 8 && scanned(*index) > without_links);
    faiss_vlq::write_index(index.get(), (folder + "links.index").c_str());
    CHECK(search(*open("links.index")) == search(*index));

    faiss_vlq::SearchParametersIVFVLQ params;
    params.link_breadth = 0;
    CHECK(scanned(*index, &params) == without_links);
    CHECK_THROWS(index->make_links(1000), "links");
}

void removes_and_merges() {
    const auto index = exhaustive(), other = exhaustive(100);
    CHECK(index->remove_ids(faiss::IDSelectorRange(100, kCount)) == kCount - 100);
    CHECK(search(*index) == search(*other));
    index->merge_from(*other, 100);
    CHECK(index->ntotal == 200 && other->ntotal == 0);
    const Vectors stored = contents(*index);
    CHECK(std::equal(&stored[0], &stored[100 * kD], &stored[100 * kD]));
}

void works_in_wrappers() {
    const Ids expected = search(*exhaustive());
    const auto inner = exhaustive(0);
    faiss::IndexPreTransform transformed(inner.get());
    faiss::IndexIDMap2 mapped(&transformed);
    Ids ids(kCount + 50);
    std::iota(ids.begin(), ids.end(), -50);
    mapped.add_with_ids(50, random_vectors(50, 3).data(), ids.data());
    mapped.add_with_ids(kCount, base.data(), &ids[50]);
    CHECK(mapped.remove_ids(faiss::IDSelectorRange(-50, 0)) == 50);
    CHECK(search(mapped) == expected);
    CHECK(faiss::ivflib::extract_index_ivf(&mapped) == inner.get());
    faiss_vlq::ParameterSpace().set_index_parameter(&mapped, "target_recall", 0.5);
    CHECK(inner->target_recall == 0.5);

    const auto coarse = exhaustive(0);
    faiss::IndexRefineFlat refined(coarse.get());
    refined.k_factor = 4;
    refined.add(kCount, base.data());
    CHECK(search(refined) == search(flat_of(base)));

    const auto first = exhaustive(0), second = exhaustive(0);
    faiss::IndexShards shards(kD, /*threaded=*/true);
    shards.add_shard(first.get());
    shards.add_shard(second.get());
    shards.add(kCount, base.data());
    CHECK(search(shards) == expected);
}

void writes_and_maps() {
    const auto index = exhaustive();
    index->target_recall = 0.8;
    const std::string path = folder + "written.index";
    faiss_vlq::write_index(index.get(), path.c_str());
    const auto mapped = open("written.index", faiss::IO_FLAG_MMAP);
    CHECK(mapped->target_recall == 0.8);
    CHECK_THROWS(mapped->add(1, base.data()), "read-only");

    const faiss::IndexFlatL2 flat = flat_of(base);
    faiss_vlq::write_index(&flat, path.c_str());
    CHECK(search(*mapped) == search(*index));
    CHECK(search(*std::unique_ptr<faiss::Index>(faiss::read_index(path.c_str()))) == search(flat));
    CHECK_THROWS(faiss_vlq::write_index(index.get(), (path + "/x").c_str()), "Not a directory");
    CHECK_THROWS(open("absent.index"), "absent.index: No such file");
}

void shares_a_stream() {
    const auto index = exhaustive();
    const faiss::IndexFlatL2 flat = flat_of(base);
    const std::vector<const faiss::Index*> indexes = {index.get(), &flat, index.get()};
    faiss::VectorIOWriter writer;
    FILE* const file = std::tmpfile();
    for (const faiss::Index* each : indexes) {
        faiss_vlq::write_index(each, &writer);
        faiss_vlq::write_index(each, file);
    }
    std::rewind(file);
    faiss::VectorIOReader reader;
    reader.data = writer.data;
    for (const faiss::Index* each : indexes) {
        const std::unique_ptr<faiss::Index> from_memory(faiss_vlq::read_index(&reader));
        const std::unique_ptr<faiss::Index> from_file(faiss_vlq::read_index(file));
        CHECK(search(*from_memory) == search(*each) && search(*from_file) == search(*each));
    }
    std::fclose(file);
}

void looks_up_string_ids() {
    const faiss_vlq::StringIds ids((folder + "strings.index").c_str());
    CHECK(ids[17] == "doc-17" && ids.label_of("doc-17") == 17);
    CHECK(ids[-1].empty() && ids[1 << 30].empty() && !ids.label_of("absent"));
    CHECK(faiss_vlq::StringIds((folder + "empty.index").c_str()).empty());
}

void refuses_bad_calls() {
    const auto index = exhaustive();
    CHECK_THROWS(index->train(kCount, base.data()), "trained in Python");
    Vectors x = random_vectors(5, 4);
    x.back() = NAN;
    CHECK_THROWS(index->add(5, x.data()), "NaN");
    CHECK_THROWS(index->reconstruct(kCount, x.data()), "not in the index");
    CHECK_THROWS(index->invlists->resize(0, 0), "not supported");
    CHECK(index->ntotal == kCount);

    faiss::IndexFlatL2 quantizer(kD);
    CHECK_THROWS(index->merge_from(quantizer), "not a VLQ index");
    CHECK_THROWS(IndexIVFVLQ(&quantizer, kD, 4, 4, 2), "nedge=4");
    CHECK_THROWS(search(IndexIVFVLQ(&quantizer, kD, 8, 4, 2)), "not trained");
}

void searches_beside_a_writer() {
    const auto index = exhaustive(kK);
    std::thread adder([&] {
        for (idx_t first = kK; first < kCount; first += kK) index->add(kK, &base[first * kD]);
    });
    bool all_were_full = true;
    for (int round = 0; round < 20; ++round)
        for (const idx_t label : search(*index)) all_were_full &= label >= 0 && label < kCount;
    adder.join();
    CHECK(all_were_full);
    CHECK(search(*index) == search(*exhaustive()));
}

#define TEST(name) {#name, name}
const std::map<std::string, void (*)()> tests = {
    TEST(adds_searches_and_reconstructs),
    TEST(takes_selectors_and_ranges),
    TEST(takes_parameters),
    TEST(makes_links),
    TEST(removes_and_merges),
    TEST(works_in_wrappers),
    TEST(writes_and_maps),
    TEST(shares_a_stream),
    TEST(looks_up_string_ids),
    TEST(refuses_bad_calls),
    TEST(searches_beside_a_writer),
};

}  // namespace

int main(int argc, char** argv) {
    if (argc != 3) {
        for (const auto& test : tests) std::cout << test.first << '\n';
        return 0;
    }
    folder = argv[2] + std::string("/");
    tests.at(argv[1])();
}
