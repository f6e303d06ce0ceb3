// The assertions of the C++ library's tests, for the CPU and the GPU. One that fails throws.
#pragma once

#include <faiss/impl/FaissException.h>

#include <stdexcept>
#include <string>

#define CHECK(condition) check(condition, __LINE__, #condition)
#define CHECK_THROWS(statement, cause) check_throws([&] { statement; }, cause, __LINE__)

inline void check(bool holds, int line, const std::string& what) {
    if (!holds) throw std::logic_error("line " + std::to_string(line) + ": " + what);
}

template <class Call>
void check_throws(Call call, const char* cause, int line) {
    std::string message = "nothing was thrown";
    try {
        call();
    } catch (const faiss::FaissException& error) {
        message = error.what();
    }
    check(message.find(cause) != message.npos, line, message);
}
