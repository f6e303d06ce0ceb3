// rewrite [--map] FILE...: opens each file, searches it and writes it to FILE.copy. Prints a line
// for each: "ok", or the message of the FaissException. Any other exception ends the program.
#include <faiss/impl/FaissException.h>
#include <faiss_vlq/index_io.h>

#include <algorithm>
#include <iostream>

int main(int argc, char** argv) {
    int flags = 0;
    for (const std::string& path : std::vector<std::string>(argv + 1, argv + argc)) {
        if (path == "--map") {
            flags = faiss::IO_FLAG_MMAP;
            continue;
        }
        try {
            const std::unique_ptr<faiss::Index> index(faiss_vlq::read_index(path.c_str(), flags));
            faiss_vlq::write_index(index.get(), (path + ".copy").c_str());
            constexpr int k = 100;
            const std::vector<float> query(index->d, 0.5f);
            float distances[k];
            faiss::idx_t labels[k];
            if (index->is_trained) index->search(1, query.data(), k, distances, labels);
            std::cout << "ok" << std::endl;
        } catch (const faiss::FaissException& error) {
            std::string message = error.what();
            std::replace(message.begin(), message.end(), '\n', ' ');
            std::cout << message << std::endl;
        }
    }
}
