// The thermostat, the helicopter and the rooms on SUNDIALS' ERKStep, with root finding.
#include <arkode/arkode_erkstep.h>

#include "helicopter.hpp"
#include "sundials.hpp"

template <class Model>
class Simulation {
    Model model;
    State state;
    void* memory;
    double time = 0;
    Outcome outcome;

   public:
    Simulation(const Request& request, std::vector<double> start)
        : state(std::move(start)), memory(ERKStepCreate(rate_of<Model>, 0, state.vector, state.context)) {
        check(ERKStepSetUserData(memory, &model));
        check(ERKStepSetOrder(memory, request.size_or(5)));
        check(ERKStepSStolerances(memory, request.rtol, request.atol));
        check(ERKStepSetMaxNumSteps(memory, -1));
        check(ERKStepRootInit(memory, 1, guard_of<Model>));
    }
    ~Simulation() { ERKStepFree(&memory); }

    void advance(double stop) {
        check(ERKStepSetStopTime(memory, stop));
        while (check(ERKStepEvolve(memory, stop, state.vector, &time, ARK_NORMAL)) == ARK_ROOT_RETURN) switch_mode();
    }

    void switch_mode() {
        do {
            model.switch_mode();
            outcome.events.push_back(time);
        } while (model.guard(state.values.data()) > 0);
        check(ERKStepReset(memory, time, state.vector));
    }

    Outcome finish() {
        check(ERKStepGetNumSteps(memory, &outcome.steps));
        check(ERKStepGetNumRhsEvals(memory, &outcome.evaluations));
        outcome.final = state.values;
        return outcome;
    }
};

struct Thermostat {
    bool on = false;
    void rate(const double* x, double* dx) const { *dx = (on ? 100 : 50) - *x; }
    double guard(const double* x) const { return on ? *x - 77 : 73 - *x; }
    void switch_mode() { on = !on; }
};

// x.
Outcome thermostat(const Request& request) {
    Simulation<Thermostat> simulation(request, {75});
    simulation.advance(2000);
    return simulation.finish();
}

// px, vx, pz, vz, pitch, pitch_rate, thrust, T1, T2, tilt.
Outcome helicopter(const Request& request) {
    Simulation<Helicopter> simulation(request, {0, 0, -1.5, 0, 0, 0, Helicopter::m * Helicopter::g, 0, 0, 0});
    simulation.advance(20);
    simulation.switch_mode();
    simulation.advance(70);
    return simulation.finish();
}

struct Rooms {
    static constexpr int n = 300;
    double heat[n] = {};

    void rate(const double* __restrict T, double* __restrict dT) const {
        auto room = [&](int i, double sides) { return heat[i] - 0.05 * (T[i] - 5) - 0.02 * (2 * T[i] - sides); };
        dT[0] = room(0, T[n - 1] + T[1]);
        for (int i = 1; i < n - 1; ++i) dT[i] = room(i, T[i - 1] + T[i + 1]);
        dT[n - 1] = room(n - 1, T[n - 2] + T[0]);
    }
    static int guards(double, N_Vector y, double* guard, void* model) {
        const double* heat = static_cast<Rooms*>(model)->heat;
        const double* T = NV_DATA_S(y);
        for (int i = 0; i < n; ++i) guard[i] = heat[i] > 0 ? T[i] - 21 : 19 - T[i];
        return 0;
    }
};

// The temperatures, around the ring.
Outcome rooms(const Request& request) {
    Rooms model;
    State state{std::vector<double>(Rooms::n)};
    for (int i = 0; i < Rooms::n; ++i) state.values[i] = 19.1 + 1.8 * std::fmod(i * 0.6180339887, 1);
    void* memory = ERKStepCreate(rate_of<Rooms>, 0, state.vector, state.context);
    check(ERKStepSetUserData(memory, &model));
    check(ERKStepSetOrder(memory, request.size_or(5)));
    check(ERKStepSStolerances(memory, request.rtol, request.atol));
    check(ERKStepSetMaxNumSteps(memory, -1));
    check(ERKStepRootInit(memory, Rooms::n, Rooms::guards));

    Outcome outcome;
    double time = 0;
    int found[Rooms::n];
    while (check(ERKStepEvolve(memory, 100, state.vector, &time, ARK_NORMAL)) == ARK_ROOT_RETURN) {
        check(ERKStepGetRootInfo(memory, found));
        for (int i = 0; i < Rooms::n; ++i)
            if (found[i]) model.heat[i] = 1.5 - model.heat[i];
        check(ERKStepReset(memory, time, state.vector));
    }
    check(ERKStepGetNumSteps(memory, &outcome.steps));
    check(ERKStepGetNumRhsEvals(memory, &outcome.evaluations));
    outcome.final = state.values;
    ERKStepFree(&memory);
    return outcome;
}

int main(int argc, char** argv) {
    return run_peer("erkstep", {{"thermostat", thermostat}, {"helicopter", helicopter}, {"rooms", rooms}}, argc, argv);
}
