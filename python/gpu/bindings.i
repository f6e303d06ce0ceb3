// The part of faiss_vlq._native that only a build with GPU support has.
%{
#include "gpu/runtime/devices.h"
#include "index/gpu/gpu_index_ivf_vlq.h"
#include "python/gpu/options.h"
%}

%include "gpu/runtime/devices.h"
%include "python/gpu/options.h"

%nodefaultctor vlq::GpuIndexIVFVLQ;
%nodefaultdtor vlq::GpuIndexIVFVLQ;
%include "index/gpu/gpu_index_ivf_vlq.h"
