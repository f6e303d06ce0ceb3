#include "index/lists.h"

#include <stdexcept>

namespace vlq {

using std::to_string;

size_t VlqLists::list_size(size_t cell) const {
    if (cell >= shape_.nlist)
        throw std::invalid_argument("list " + to_string(idx_t(cell)) +
                                    " does not exist; nlist is " + to_string(shape_.nlist));
    const Reading reading(contents_->lock);
    return contents_->storage ? contents_->storage->cell_size(cell) : 0;
}

void VlqLists::read(size_t cell, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const {
    const Reading reading(contents_->lock);
    const size_t size = list_size(cell);
    if (begin > size || end > size)
        throw std::invalid_argument("list " + to_string(cell) + " has no offset " +
                                    to_string(idx_t(begin)) + "; its size is " + to_string(size));
    if (begin < end) contents_->storage->read(cell, begin, end, ids, codes);
}

idx_t VlqLists::get_single_id(size_t cell, size_t position) const {
    idx_t id = -1;
    read(cell, position, position + 1, &id, nullptr);
    return id;
}

const idx_t* VlqLists::get_ids(size_t cell) const {
    const Reading reading(contents_->lock);
    const size_t size = list_size(cell);
    auto ids = std::make_unique<idx_t[]>(size);
    read(cell, 0, size, ids.get(), nullptr);
    return ids.release();
}

const uint8_t* VlqLists::get_codes(size_t cell) const {
    const Reading reading(contents_->lock);
    const size_t size = list_size(cell);
    auto codes = std::make_unique<uint8_t[]>(size * shape_.code_size());
    read(cell, 0, size, nullptr, codes.get());
    return codes.release();
}

const uint8_t* VlqLists::get_single_code(size_t cell, size_t position) const {
    auto code = std::make_unique<uint8_t[]>(shape_.code_size());
    read(cell, position, position + 1, nullptr, code.get());
    return code.release();
}

void VlqLists::refuse_change() const {
    throw std::runtime_error(
        "changing the invlists of a VLQ index is not supported; use the index's add_sa_codes, "
        "remove_ids, update_vectors or merge_from");
}

}  // namespace vlq
