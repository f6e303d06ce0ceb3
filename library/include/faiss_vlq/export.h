// Marks what the shared library exports.
#pragma once

#define FAISS_VLQ_API __attribute__((visibility("default")))
