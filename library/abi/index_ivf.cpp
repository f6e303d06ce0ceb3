#include "index/abi/index_ivf.h"

#include <faiss_vlq/IndexIVFVLQInterface.h>

#include "abi/handles.h"
#include "index/vlq_index.h"

namespace vlq::abi {
namespace {

const IvfShell& parts(const IndexIVF* index) { return *static_cast<IvfShell*>(index->shell()); }

}  // namespace

// It keeps a copy, so the caller's IvfShell may be a temporary.
IndexIVF::IndexIVF(void* shell) : Derived(new IvfShell(*static_cast<IvfShell*>(shell))) {}
IndexIVF::~IndexIVF() { delete &parts(this); }

IndexIVF* IndexIVF::find(void* index) {
    auto* const ours =
        dynamic_cast<faiss_vlq::IndexIVFVLQInterface*>(static_cast<faiss::Index*>(index));
    return ours ? &ours->implementation() : nullptr;
}

Index IndexIVF::base() const { return handle(&parts(this).index); }
Index IndexIVF::quantizer() const { return handle(parts(this).ivf.quantizer); }
size_t& IndexIVF::nprobe() const { return parts(this).ivf.nprobe; }
size_t& IndexIVF::max_codes() const { return parts(this).ivf.max_codes; }
void* IndexIVF::invlists() const { return parts(this).invlists; }
DirectMap IndexIVF::direct_map() const { return {{&parts(this).direct_map}}; }

bool IndexIVF::keeps_heaps() const {
    constexpr int kNoHeapInit = 1024;  // which Faiss names only in an instance of IndexIVF
    return parts(this).parallel_mode & kNoHeapInit;
}

void IndexIVF::train_ex(idx_t, const void*, int) { train_in_python(shell(), 0, nullptr, nullptr); }

}  // namespace vlq::abi
