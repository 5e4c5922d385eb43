// Lorenz and the chain on Boost.odeint's Dormand-Prince 5(4).
#include <array>
#include <boost/numeric/odeint.hpp>

#include "peer.hpp"

namespace odeint = boost::numeric::odeint;

template <class State, class Field>
Outcome integrate(const Request& request, State y, double stop, Field field) {
    Outcome outcome;
    auto counted = [&](const State& at, State& rate, double) {
        ++outcome.evaluations;
        field(at, rate);
    };
    auto stepper = odeint::make_controlled<odeint::runge_kutta_dopri5<State>>(request.atol, request.rtol);
    outcome.steps = odeint::integrate_adaptive(stepper, counted, y, 0.0, stop, 1e-3);
    outcome.final.assign(y.begin(), y.end());
    return outcome;
}

// x, y, z.
Outcome lorenz(const Request& request) {
    using State = std::array<double, 3>;
    return integrate(request, State{1, 1, 1}, request.size_or(2000), [](const State& y, State& rate) {
        rate = {10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8.0 / 3.0 * y[2]};
    });
}

// The positions x_1 to x_N, then the velocities.
Outcome chain(const Request& request) {
    using State = std::vector<double>;
    const int n = request.size_or(1000);
    State start(2 * n), forces(n + 1);
    for (int i = 0; i < n; ++i) start[i] = std::sin(i + 1.0) / 2;
    return integrate(request, start, 100, [&](const State& y, State& rate) {
        auto spring = [](double d) { return d + 0.5 * d * d * d; };
        const double* __restrict x = y.data();
        double* __restrict force = forces.data();
        force[0] = spring(x[0]);
        for (int i = 1; i < n; ++i) force[i] = spring(x[i] - x[i - 1]);
        force[n] = spring(-x[n - 1]);
        std::copy_n(x + n, n, rate.data());
        for (int i = 0; i < n; ++i) rate[n + i] = force[i + 1] - force[i];
    });
}

int main(int argc, char** argv) { return run_peer("odeint", {{"lorenz", lorenz}, {"chain", chain}}, argc, argv); }
