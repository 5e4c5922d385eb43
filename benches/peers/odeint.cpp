// Lorenz, the chain, the sampled motor and the buck converter on Boost.odeint's Dormand-Prince 5(4).
#include <array>
#include <boost/numeric/odeint.hpp>

#include "peer.hpp"

namespace odeint = boost::numeric::odeint;

// Integrates a field that is smooth and does not read the time, trying `step` first.
template <class State, class Field>
void advance(const Request& request, State& y, double span, double step, Outcome& outcome, Field field) {
    auto counted = [&](const State& at, State& rate, double) {
        ++outcome.evaluations;
        field(at, rate);
    };
    auto stepper = odeint::make_controlled<odeint::runge_kutta_dopri5<State>>(request.atol, request.rtol);
    outcome.steps += odeint::integrate_adaptive(stepper, counted, y, 0.0, span, step);
}

template <class State, class Field>
Outcome integrate(const Request& request, State y, double stop, Field field) {
    Outcome outcome;
    advance(request, y, stop, 1e-3, outcome, field);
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

// angle, speed, current.
Outcome sampled(const Request& request) {
    using State = std::array<double, 3>;
    constexpr double period = 1e-3;
    Outcome outcome;
    State y{};
    double integral = 0;
    for (int k = 0; k < 500000; ++k) {
        const double error = std::sin(M_PI / 2 * k * period) - y[0];
        const double wanted = 8 * error + integral;
        const double drive = std::clamp(wanted, -5.0, 5.0);
        if ((wanted - drive) * error <= 0) integral += 3 * period * error;
        advance(request, y, period, period, outcome, [drive](const State& y, State& rate) {
            rate = {y[1], 10 * y[2] - y[1], 100 * (drive - y[2] - 0.1 * y[1])};
        });
    }
    outcome.final.assign(y.begin(), y.end());
    return outcome;
}

// i, v.
Outcome buck(const Request& request) {
    using State = std::array<double, 2>;
    constexpr double L = 1e-4, C = 1e-4, R = 5, period = 1e-5, duty = 0.4;
    Outcome outcome;
    State y{};
    auto apply = [&](double volts, double span) {
        advance(request, y, span, span, outcome, [volts](const State& y, State& rate) {
            rate = {(volts - y[1]) * (1 / L), (y[0] - y[1] * (1 / R)) * (1 / C)};
        });
    };
    for (int k = 0; k < 300000; ++k) {
        apply(12, duty * period);
        apply(0, (1 - duty) * period);
    }
    outcome.final.assign(y.begin(), y.end());
    return outcome;
}

int main(int argc, char** argv) {
    const Workloads workloads{{"lorenz", lorenz}, {"chain", chain}, {"sampled", sampled}, {"buck", buck}};
    return run_peer("odeint", workloads, argc, argv);
}
