// What a VLQ index has beside Faiss's members, wherever it keeps its vectors.
#pragma once

#include <faiss_vlq/SearchParametersIVFVLQ.h>

#include <memory>

namespace vlq {
class VlqIndex;
}

namespace faiss_vlq {

enum class CoarseSearch { exact, fast };

struct FAISS_VLQ_API IndexIVFVLQInterface {
    // It is read and assigned like a plain field. A value out of range throws a FaissException.
    template <class T>
    class Setting {
      public:
        Setting(IndexIVFVLQInterface& index, const char* name) : index_(index), name_(name) {}
        Setting(const Setting&) = delete;

        operator T() const { return static_cast<T>(index_.setting(name_)); }
        Setting& operator=(const Setting& other) { return *this = static_cast<T>(other); }
        Setting& operator=(T value) {
            index_.set_setting(name_, static_cast<double>(value));
            return *this;
        }

      private:
        IndexIVFVLQInterface& index_;
        const char* const name_;
    };

    // The k-recall@k that each search aims at; 0 is off. Changing nprobe or alpha turns it off.
    Setting<double> target_recall{*this, "target_recall"};
    Setting<double> alpha{*this, "alpha"};        // the share of the probed regions to scan
    Setting<double> k_factor{*this, "k_factor"};  // the most that a second code ranks, times k
    Setting<size_t> link_breadth{*this, "link_breadth"};  // results whose links are followed
    Setting<CoarseSearch> coarse_search{*this, "coarse_search"};
    Setting<size_t> encode_beam{*this, "encode_beam"};  // the lines that add tries for a vector
    Setting<bool> renumber_ids{*this, "renumber_ids"};  // whether remove_ids closes its gaps

    size_t nedge() const;    // the lines, and so regions, in a cell
    size_t m() const;        // sub-quantizers
    size_t nbits() const;    // of each
    size_t sq_bits() const;  // a dimension, in the second code; 0 for none

    // Gives each stored vector that lacks them n links; 0 drops them all.
    void make_links(size_t n);
    size_t link_count() const;

    vlq::VlqIndex& implementation() const { return *implementation_; }  // for the library's use

    virtual ~IndexIVFVLQInterface();

  protected:
    IndexIVFVLQInterface();

    std::unique_ptr<vlq::VlqIndex> implementation_;

  private:
    double setting(const char* name) const;
    void set_setting(const char* name, double value);
};

}  // namespace faiss_vlq
