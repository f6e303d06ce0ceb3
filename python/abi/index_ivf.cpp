// faiss::IndexIVF as a base class. Its shell is an IndexIVFFlat, which adds no field to IndexIVF.
#include "index/abi/index_ivf.h"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <stdexcept>

#include "core/support/half.h"
#include "python/abi/fields.h"

namespace vlq::abi {
namespace {

const Field<Index> quantizer_field("IndexIVF.quantizer");
const Field<size_t> nprobe_field("IndexIVF.nprobe");
const Field<size_t> max_codes_field("IndexIVF.max_codes");
const Field<int> parallel_mode_field("IndexIVF.parallel_mode");
const Field<void*> invlists_field("IndexIVF.invlists");
const Field<char> direct_map_field("IndexIVF.direct_map");
const Symbol<std::type_info> shell_type("_ZTIN5faiss12IndexIVFFlatE");

std::atomic<size_t> instances{0};

// The methods of IndexIVF that touch neither the quantizer nor the lists.
bool is_inherited(const std::string& method) {
    return method == "_ZN5faiss8IndexIVF3addElPKf" ||
           method == "_ZNK5faiss8IndexIVF12sa_code_sizeEv" ||
           method == "_ZNK5faiss8IndexIVF14get_CodePackerEv" ||
           method == "_ZNK5faiss8IndexIVF25train_encoder_num_vectorsEv";
}

}  // namespace

struct IndexIVF::Table {
    static const Vtable& get();
    static inline const Binding binding{[] { get(); }};
};

const Vtable& IndexIVF::Table::get() {
    static const Vtable derived = [] {
        const Vtable stock("_ZTVN5faiss8IndexIVFE"), flat("_ZTVN5faiss12IndexIVFFlatE");
        // An abstract class leaves its destructors null, which shows where they lie.
        void* const* const end = stock.slots() + stock.size();
        if (flat.size() != stock.size() || !stock.second_base() || stock.slots()[0] ||
            stock.slots()[1] || end[-2] || end[-1])
            throw std::runtime_error("IndexIVF has other bases or destructors than expected");

        Vtable table = stock;
        table.subclass("N3vlq8VlqIndexE");
        void** const slots = table.slots();
        for (size_t slot = 0; slot < stock.size(); ++slot) {
            const std::string method = stock.method_at(slot);
            if (method == "__cxa_pure_virtual" ||
                (method.find("5faiss8IndexIVF") != method.npos && method.find("_ZTI") != 0 &&
                 !is_inherited(method)))
                slots[slot] = forward<&IndexIVF::refuse>();
        }
        const auto set = [&](const std::string& method, void* function) {
            slots[stock.slot(("_Z" + method).c_str())] = function;
        };
        const auto set_in_both_bases = [&](const std::string& method, void* function) {
            const auto distance = reinterpret_cast<intptr_t>(slots[stock.second_base() + kTopWord]);
            set(method, function);
            set("Thn" + std::to_string(-distance) + "_" + method, function);
        };
        const auto set_if_virtual = [&](const std::string& method, void* function) {
            if (const auto slot = stock.optional_slot(("_Z" + method).c_str()))
                slots[*slot] = function;
        };

        using I = IndexIVF;
        const std::string ivf = "N5faiss8IndexIVF", const_ivf = "NK5faiss8IndexIVF";
        const std::string params = "PKNS_16SearchParametersE";
        const std::string ivf_params = "PKNS_19SearchParametersIVFE";
        const std::string stats = "PNS_13IndexIVFStatsE", ranges = "PNS_17RangeSearchResultE";
        set(ivf + "5trainElPKf", forward<&I::train>());
        set(ivf + "13train_encoderElPKfPKl", forward<&I::train_encoder>());
        set_if_virtual(ivf + "8train_exElPKvNS_11NumericTypeE", forward<&I::train_ex>());
        set_if_virtual("N5faiss5Index18train_with_queriesElPKflS2_",
                       forward<&I::train_with_queries>());

        set(ivf + "12add_with_idsElPKfPKl", forward<&I::add_with_ids>());
        set(ivf + "8add_coreElPKfPKlS4_Pv", forward<&I::add_core>());
        set(ivf + "12add_sa_codesElPKhPKl", forward<&I::add_sa_codes>());
        set(ivf + "14update_vectorsEiPKlPKf", forward<&I::update_vectors>());
        set(ivf + "10remove_idsERKNS_10IDSelectorE", forward<&I::remove_ids>());
        set(ivf + "5resetEv", forward<&I::reset>());
        set(const_ivf + "26check_compatible_for_mergeERKNS_5IndexE",
            forward<&I::check_compatible_for_merge>());
        set(ivf + "10merge_fromERNS_5IndexEl", forward<&I::merge_from>());
        set(const_ivf + "14copy_subset_toERS0_NS_13InvertedLists13subset_type_tEll",
            forward<&I::copy_subset_to>());

        set(const_ivf + "6searchElPKflPfPl" + params, forward<&I::search>());
        set(const_ivf + "12range_searchElPKff" + ranges + params, forward<&I::range_search>());
        set_in_both_bases(const_ivf + "18search_preassignedElPKflPKlS2_PfPlb" + ivf_params + stats,
                          forward<&I::search_preassigned>());
        set_in_both_bases(const_ivf + "24range_search_preassignedElPKffPKlS2_" + ranges + "b" +
                              ivf_params + stats,
                          forward<&I::range_search_preassigned>());
        set(const_ivf + "22search_and_reconstructElPKflPfPlS3_" + params,
            forward<&I::search_and_reconstruct>());
        set_if_virtual(const_ivf + "23search_and_return_codesElPKflPfPlPhb" + params,
                       forward<&I::search_and_return_codes>());
        set_if_virtual(const_ivf + "23get_InvertedListScannerEbPKNS_10IDSelectorE" + ivf_params,
                       forward<&I::refuse_scanner>());
        set_if_virtual(const_ivf + "23get_InvertedListScannerEbPKNS_10IDSelectorE",
                       forward<&I::refuse_scanner>());
        set_if_virtual(
            const_ivf + "7search1EPKfRNS_22ResultHandlerUnorderedIflEE" + "PNS_16SearchParametersE",
            forward<&I::refuse_scanner>());

        set(const_ivf + "11reconstructElPf", forward<&I::reconstruct>());
        set("NK5faiss5Index17reconstruct_batchElPKlPf", forward<&I::reconstruct_batch>());
        set(const_ivf + "13reconstruct_nEllPf", forward<&I::reconstruct_n>());
        set(const_ivf + "23reconstruct_from_offsetEllPf", forward<&I::reconstruct_from_offset>());
        set("NK5faiss5Index18compute_residual_nElPKfPfPKl", forward<&I::compute_residual_n>());

        slots[flat.slot("_ZNK5faiss12IndexIVFFlat14encode_vectorsElPKfPKlPhb")] =
            forward<&I::encode_vectors>();
        set_if_virtual(const_ivf + "14decode_vectorsElPKhPKlPf", forward<&I::decode_vectors>());
        set(const_ivf + "9sa_encodeElPKfPh", forward<&I::sa_encode>());
        set("NK5faiss5Index9sa_decodeElPKhPf", forward<&I::sa_decode>());
        return table;
    }();
    return derived;
}

static void* checked_shell(void* shell) {
    if (type_of(shell) != *shell_type) throw std::logic_error("a shell must be an IndexIVFFlat");
    return shell;
}

IndexIVF::IndexIVF(void* shell) : Derived(checked_shell(shell), Table::get()) { ++instances; }
IndexIVF::~IndexIVF() { --instances; }
bool IndexIVF::any_exists() { return instances; }

IndexIVF* IndexIVF::find(void* index) {
    return static_cast<IndexIVF*>(Derived::find(index, Table::get()));
}

Index IndexIVF::base() const { return {{shell()}}; }
Index IndexIVF::quantizer() const { return quantizer_field(shell()); }
size_t& IndexIVF::nprobe() const { return nprobe_field(shell()); }
size_t& IndexIVF::max_codes() const { return max_codes_field(shell()); }
bool IndexIVF::keeps_heaps() const { return parallel_mode_field(shell()) & 1024; }
void* IndexIVF::invlists() const { return invlists_field(shell()); }
DirectMap IndexIVF::direct_map() const { return {{&direct_map_field(shell())}}; }

void IndexIVF::train_ex(idx_t n, const void* x, int numeric_type) {
    enum { kFloat32, kFloat16 };
    if (numeric_type == kFloat32) return train(n, static_cast<const float*>(x));
    if (numeric_type != kFloat16)
        throw std::invalid_argument("that numeric_type is not supported; train on float32");
    const auto* halves = static_cast<const uint16_t*>(x);
    std::vector<float> floats(size_t(n) * base().d());
    std::transform(halves, halves + floats.size(), floats.begin(), from_half);
    train(n, floats.data());
}

}  // namespace vlq::abi
