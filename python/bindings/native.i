// faiss_vlq._native, which is private to the package. Its types are in _native.pyi.
%module _native

%{
#include "core/encode/encode.h"
#include "python/abi/fields.h"
#include "python/abi/parameters.h"
#include "python/bindings/errors.h"
#include "python/bindings/strings.h"
#include "index/index_ivf_vlq.h"
#include "index/shared_model.h"
#include "python/abi/simd.h"
#include "python/wrappers/adopt.h"
%}

%include <std_string.i>

%apply long long { int64_t, vlq::idx_t };
%apply unsigned long long { uint64_t, size_t };

// Arrays and Faiss's objects cross as addresses. The Python side checks types and sizes first.
%define %as_address(Type)
%typemap(in) Type*, const Type* {
    $1 = static_cast<$1_ltype>(PyLong_AsVoidPtr($input));
    if (PyErr_Occurred()) SWIG_fail;
}
%typemap(out) Type*, const Type* { $result = PyLong_FromVoidPtr((void*)$1); }
%enddef
%as_address(void)
%as_address(float)
%as_address(uint8_t)
%as_address(int32_t)
%as_address(int64_t)
%as_address(uint64_t)
%as_address(vlq::idx_t)

// Every call releases the GIL.
%exception {
    PyThreadState* thread = PyEval_SaveThread();
    try {
        $action
    } catch (...) {
        PyEval_RestoreThread(thread);
        vlq::set_python_error(std::current_exception());
        SWIG_fail;
    }
    PyEval_RestoreThread(thread);
}

namespace vlq::abi {
void open_faiss(const std::string& extension_path);
size_t allocation_size(void* object);
void set_field(const std::string& name, size_t offset, size_t bytes);
void bind();
}

namespace vlq {
void check_finite(size_t n, size_t d, const float* x);
void follow_faiss_simd_level();
void before_fork();
void after_fork_in_parent();
}

// Stock indexes pass through this one, and it never waits, so it keeps the GIL.
%noexception vlq::holds_vlq;
%include "python/wrappers/adopt.h"

// It makes Python objects, so it keeps the GIL too.
%noexception vlq::strings_of_labels;
%include "python/bindings/strings.h"

%ignore vlq::Shape::operator==;
%include "core/model/shape.h"
%constant size_t MOST_LINKS = vlq::kMostLinks;
%constant size_t MOST_ADDITIVE = vlq::kMostAdditive;
%constant size_t UNIT_GAIN = vlq::kUnitGain;
%constant size_t COMPACT_LAMBDA_STRIDE = vlq::compact::kLambdaStride;
%constant double UNSET = vlq::abi::CallSettings::kUnset;
namespace vlq {
size_t link_width(const Shape& shape);
}
%include "core/kernels/simd.h"
%include "python/abi/simd.h"

%ignore vlq::SharedModel::SharedModel(std::shared_ptr<const Model>);
%ignore vlq::SharedModel::get;
%include "index/shared_model.h"

namespace vlq {
enum class CoarseSearch;
enum class Kernel;
}
%include "index/settings.h"

// Faiss's shells own these objects.
%nodefaultctor;
%nodefaultdtor;
namespace vlq::abi {
struct SearchParametersIVFVLQ {
    static SearchParametersIVFVLQ* derive(void* shell);
    static SearchParametersIVFVLQ* find(void* params);
    void copy_settings(void* params);
    bool has_nprobe, has_max_codes;
    double alpha, k_factor, target_recall, link_breadth;
};
}
%immutable vlq::VlqIndex::shape;
%immutable vlq::VlqIndex::kind;
%newobject vlq::VlqIndex::new_model;
%ignore vlq::VlqIndex::set_parameter;
%include "index/vlq_index.h"
%extend vlq::VlqIndex {
    static void extend_parameter_space(void* space) {
        vlq::abi::extend_parameter_space(space, vlq::VlqIndex::set_parameter);
    }
}
%clearnodefaultctor;
%clearnodefaultdtor;
%include "python/bindings/files.i"
%nodefaultdtor vlq::IndexIVFVLQ;
%include "index/index_ivf_vlq.h"

#ifdef FAISS_VLQ_GPU
%include "python/gpu/bindings.i"
#endif
