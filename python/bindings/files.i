// Index files: the classes of format/, as far as Python uses them.
%{
#include "python/bindings/files.h"
%}

%define %converting(statement)
    try {
        statement;
    } catch (...) {
        vlq::set_python_error(std::current_exception());
        SWIG_fail;
    }
%enddef
%define %from_python(Type, convert)
%typemap(in) const Type& (Type value) {
    %converting(value = convert($input))
    $1 = &value;
}
%enddef
%from_python(vlq::format::Fields, vlq::fields_from_python)
%from_python(std::vector<vlq::format::Fields>, vlq::field_list_from_python)
%from_python(vlq::format::Read, vlq::read_from_python)
%from_python(vlq::format::Write, vlq::write_from_python)
%from_python(vlq::format::Emit, vlq::emit_from_python)
%typemap(out) vlq::format::Fields, std::vector<vlq::format::Fields> {
    %converting($result = vlq::to_python(static_cast<const $1_type&>($1)))
}
%typemap(out) std::string_view {
    $result = PyBytes_FromStringAndSize($1.data(), Py_ssize_t($1.size()));
}
%feature("novaluewrapper") std::string_view;
namespace std { class string_view; }

%nodefaultctor vlq::format::Source;
%feature("valuewrapper") vlq::format::Source;

namespace vlq {
void write_to_sink(const void* sink, const void* data, size_t size);
}

namespace vlq::format {

class Source {
  public:
    static Source file(int descriptor, uint64_t position);
    static Source stream(const vlq::format::Read& read, int64_t available);
};

struct Limits {
    uint64_t loop, vector_bytes;
};

class Reader {
  public:
    Reader(const Source& source, const Limits& limits);
    uint64_t position() const;
    std::string_view header() const;
    void set_sections(const std::vector<vlq::format::Fields>& sections);
    void check_count(const std::string& what, uint64_t count) const;
    void check_bytes(const std::string& what, uint64_t size) const;
    bool wants_mapping(int flags) const;
    void begin_section(const std::string& name);
    void begin_sized_section(const std::string& name, uint64_t size);
    void end_section() const;
    void finish() const;
    std::string_view read_some(uint64_t most);
    void fill(void* out, size_t size);
};

class Writer {
  public:
    void add(const std::string& name, const vlq::format::Emit& emit);
    std::vector<vlq::format::Fields> sections() const;
    void write(const std::string& header, const vlq::format::Write& write) const;
};

}
