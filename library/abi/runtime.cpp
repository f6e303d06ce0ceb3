#include "index/abi/runtime.h"

#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/FaissException.h>

#include <stdexcept>

namespace vlq {

void follow_faiss_simd_level() {}  // the library uses the best level that the processor has

void train_in_python(void*, size_t, const float*, const idx_t*) {
    throw std::runtime_error(
        "a VLQ index is trained in Python, with `faiss-vlq build` or index.train; save it there, "
        "and open it with faiss_vlq::read_index");
}

void train_with_queries_in_python(void* index, size_t n, const float* x, size_t, const float*) {
    train_in_python(index, n, x, nullptr);
}

void abi::check_interrupt() { faiss::InterruptCallback::check(); }

void abi::rethrow_for_faiss() {
    try {
        throw;
    } catch (const std::bad_alloc&) {
        throw;
    } catch (const faiss::FaissException&) {
        throw;
    } catch (const std::exception& cause) {
        throw faiss::FaissException(cause.what());
    }
}

}  // namespace vlq
