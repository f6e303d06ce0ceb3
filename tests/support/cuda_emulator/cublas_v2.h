// What Faiss's GPU headers need of cuBLAS's.
#pragma once

using cublasHandle_t = struct cublasContext*;
