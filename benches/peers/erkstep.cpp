// The thermostat and the helicopter on SUNDIALS' ERKStep, with root finding.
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

int main(int argc, char** argv) {
    return run_peer("erkstep", {{"thermostat", thermostat}, {"helicopter", helicopter}}, argc, argv);
}
