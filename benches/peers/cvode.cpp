// The rod and the stiff set on SUNDIALS' CVODE: BDF with analytic Jacobians.
#include <cvode/cvode.h>
#include <sunlinsol/sunlinsol_band.h>
#include <sunlinsol/sunlinsol_dense.h>

#include <type_traits>

#include "sundials.hpp"

struct Rod {
    int n;
    double end = 1;
    static constexpr double k = 4e6;

    void rate(const double* __restrict x, double* __restrict dx) const {
        dx[0] = k * (end - 2 * x[0] + x[1]) - x[0];
        for (int i = 1; i < n - 1; ++i) dx[i] = k * (x[i - 1] - 2 * x[i] + x[i + 1]) - x[i];
        dx[n - 1] = k * (x[n - 2] - x[n - 1]) - x[n - 1];
    }
    void jacobian(const double*, SUNMatrix matrix) const {
        for (int i = 0; i < n; ++i) {
            double* diagonal = SM_COLUMN_B(matrix, i);
            diagonal[0] = (i == n - 1 ? -k : -2 * k) - 1;
            if (i > 0) diagonal[-1] = k;
            if (i < n - 1) diagonal[1] = k;
        }
    }
    // The middle is cell n / 2, counting from 0.
    double guard(const double* x) const { return x[n / 2] - (end == 1 ? 0.5 : 0.3); }
};

template <size_t N>
void fill(SUNMatrix matrix, const double (&rows)[N][N]) {
    for (size_t row = 0; row < N; ++row)
        for (size_t column = 0; column < N; ++column) SM_ELEMENT_D(matrix, row, column) = rows[row][column];
}

struct Robertson {
    void rate(const double* y, double* dy) const {
        const double slow = 0.04 * y[0] - 1e4 * y[1] * y[2], fast = 3e7 * y[1] * y[1];
        dy[0] = -slow;
        dy[1] = slow - fast;
        dy[2] = fast;
    }
    void jacobian(const double* y, SUNMatrix matrix) const {
        fill<3>(matrix, {{-0.04, 1e4 * y[2], 1e4 * y[1]},
                         {0.04, -1e4 * y[2] - 6e7 * y[1], -1e4 * y[1]},
                         {0, 6e7 * y[1], 0}});
    }
};

struct VanDerPol {
    void rate(const double* y, double* dy) const {
        dy[0] = y[1];
        dy[1] = 1000 * (1 - y[0] * y[0]) * y[1] - y[0];
    }
    void jacobian(const double* y, SUNMatrix matrix) const {
        fill<2>(matrix, {{0, 1}, {-2000 * y[0] * y[1] - 1, 1000 * (1 - y[0] * y[0])}});
    }
};

struct Hires {
    void rate(const double* y, double* dy) const {
        const double binding = 280 * y[5] * y[7];
        dy[0] = -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007;
        dy[1] = 1.71 * y[0] - 8.75 * y[1];
        dy[2] = -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4];
        dy[3] = 8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3];
        dy[4] = -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6];
        dy[5] = 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6] - binding;
        dy[6] = binding - 1.81 * y[6];
        dy[7] = -dy[6];
    }
    void jacobian(const double* y, SUNMatrix matrix) const {
        const double a = 280 * y[7], b = 280 * y[5];
        fill<8>(matrix, {{-1.71, 0.43, 8.32},
                         {1.71, -8.75},
                         {0, 0, -10.03, 0.43, 0.035},
                         {0, 8.32, 1.71, -1.12},
                         {0, 0, 0, 0, -1.745, 0.43, 0.43},
                         {0, 0, 0, 0.69, 1.71, -0.43 - a, 0.69, -b},
                         {0, 0, 0, 0, 0, a, -1.81, b},
                         {0, 0, 0, 0, 0, -a, 1.81, -b}});
    }
};

template <class Model>
int jacobian_of(double, N_Vector y, N_Vector, SUNMatrix matrix, void* model, N_Vector, N_Vector, N_Vector) {
    static_cast<Model*>(model)->jacobian(NV_DATA_S(y), matrix);
    return 0;
}

// Reinitialising clears CVODE's counters.
void add_counts(void* memory, Outcome& outcome) {
    long steps, evaluations, jacobians;
    check(CVodeGetNumSteps(memory, &steps));
    check(CVodeGetNumRhsEvals(memory, &evaluations));
    check(CVodeGetNumJacEvals(memory, &jacobians));
    outcome.steps += steps;
    outcome.evaluations += evaluations;
    outcome.jacobians += jacobians;
}

template <class Model>
Outcome integrate(const Request& request, Model model, std::vector<double> start, double stop) {
    constexpr bool is_rod = std::is_same_v<Model, Rod>;
    const sunindextype n = start.size();
    State state(std::move(start));
    SUNMatrix matrix = is_rod ? SUNBandMatrix(n, 1, 1, state.context) : SUNDenseMatrix(n, n, state.context);
    SUNLinearSolver solver = (is_rod ? SUNLinSol_Band : SUNLinSol_Dense)(state.vector, matrix, state.context);
    void* memory = CVodeCreate(CV_BDF, state.context);
    check(CVodeInit(memory, rate_of<Model>, 0, state.vector));
    check(CVodeSetUserData(memory, &model));
    check(CVodeSStolerances(memory, request.rtol, request.atol));
    check(CVodeSetMaxNumSteps(memory, -1));
    check(CVodeSetLinearSolver(memory, solver, matrix));
    check(CVodeSetJacFn(memory, jacobian_of<Model>));
    if constexpr (is_rod) check(CVodeRootInit(memory, 1, guard_of<Rod>));

    Outcome outcome;
    double time = 0;
    while (check(CVode(memory, stop, state.vector, &time, CV_NORMAL)) == CV_ROOT_RETURN) {
        if constexpr (is_rod) model.end = 1 - model.end;
        outcome.events.push_back(time);
        add_counts(memory, outcome);
        check(CVodeReInit(memory, time, state.vector));
    }
    add_counts(memory, outcome);
    outcome.final = state.values;
    CVodeFree(&memory);
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
    return outcome;
}

// The cells, from the heated end.
Outcome rod(const Request& request) {
    const int cells = std::max(2, request.size_or(2000));
    return integrate(request, Rod{cells}, std::vector<double>(cells), 5);
}

// These three have the states, spans and starts of the Bari test set (Mazzia and Magherini).
Outcome robertson(const Request& request) { return integrate(request, Robertson{}, {1, 0, 0}, 1e11); }
Outcome van_der_pol(const Request& request) { return integrate(request, VanDerPol{}, {2, 0}, 2000); }
Outcome hires(const Request& request) { return integrate(request, Hires{}, {1, 0, 0, 0, 0, 0, 0, 0.0057}, 321.8122); }

int main(int argc, char** argv) {
    const Workloads workloads{{"rod", rod}, {"robertson", robertson}, {"hires", hires}, {"van_der_pol", van_der_pol}};
    return run_peer("cvode", workloads, argc, argv);
}
