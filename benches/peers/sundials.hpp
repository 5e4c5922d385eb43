// Adapts a model to SUNDIALS' callbacks. A model has `rate(y, dy)`, and `guard(y)` if it has events.
#pragma once

#include <nvector/nvector_serial.h>

#include <stdexcept>
#include <sundials/sundials_context.hpp>

#include "peer.hpp"

inline int check(int flag) {
    if (flag < 0) throw std::runtime_error("SUNDIALS failed with flag " + std::to_string(flag));
    return flag;
}

struct State {
    sundials::Context context;
    std::vector<double> values;
    N_Vector vector;

    explicit State(std::vector<double> start)
        : values(std::move(start)), vector(N_VMake_Serial(values.size(), values.data(), context)) {
        N_VEnableFusedOps_Serial(vector, SUNTRUE);
    }
    State(const State&) = delete;
    ~State() { N_VDestroy(vector); }
};

template <class Model>
int rate_of(double, N_Vector y, N_Vector dy, void* model) {
    static_cast<Model*>(model)->rate(NV_DATA_S(y), NV_DATA_S(dy));
    return 0;
}

template <class Model>
int guard_of(double, N_Vector y, double* guard, void* model) {
    *guard = static_cast<Model*>(model)->guard(NV_DATA_S(y));
    return 0;
}
