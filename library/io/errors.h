// Errors that name their file.
#pragma once

#include <faiss/impl/FaissException.h>

#include <new>
#include <string>

namespace vlq::io {

// Returns call(), or throws a FaissException that says "cannot <verb> <name>: <cause>".
template <class Call>
auto naming_errors(const std::string& verb, const std::string& name, Call call) {
    try {
        return call();
    } catch (const std::bad_alloc&) {
        throw;
    } catch (const std::exception& cause) {
        throw faiss::FaissException("cannot " + verb + " " + (name.empty() ? "the index" : name) +
                                    ": " + cause.what());
    }
}

}  // namespace vlq::io
