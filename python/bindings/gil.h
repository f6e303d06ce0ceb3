// Holds Python's global lock, on any thread.
#pragma once

#include <Python.h>

namespace vlq {

class Gil {
  public:
    Gil() : state_(PyGILState_Ensure()) {}
    ~Gil() { PyGILState_Release(state_); }

  private:
    const PyGILState_STATE state_;
};

}  // namespace vlq
