// Prints the ids of each query's 10 nearest neighbours: search INDEX QUERIES.fvecs
#include <faiss_vlq/StringIds.h>
#include <faiss_vlq/index_io.h>

#include <fstream>
#include <iostream>

int main(int argc, char** argv) try {
    if (argc != 3) throw std::runtime_error("usage: search INDEX QUERIES.fvecs");
    const std::unique_ptr<faiss::Index> index(faiss_vlq::read_index(argv[1]));
    const faiss_vlq::StringIds strings(argv[1]);  // empty unless the ids are strings
    std::ifstream queries(argv[2], std::ios::binary);
    if (!queries) throw std::runtime_error(std::string("cannot open ") + argv[2]);

    const int k = 10;
    std::vector<float> query(index->d), distances(k);
    std::vector<faiss::idx_t> labels(k);
    for (int32_t d; queries.read(reinterpret_cast<char*>(&d), sizeof d);) {
        queries.read(reinterpret_cast<char*>(query.data()), index->d * sizeof(float));
        if (!queries || d != index->d) throw std::runtime_error("a query has the wrong size");
        index->search(1, query.data(), k, distances.data(), labels.data());
        for (const faiss::idx_t label : labels) {
            if (strings.empty())
                std::cout << label << ' ';
            else
                std::cout << strings[label] << ' ';
        }
        std::cout << '\n';
    }
} catch (const std::exception& error) {  // such as a faiss::FaissException for a damaged file
    std::cerr << error.what() << '\n';
    return 1;
}
