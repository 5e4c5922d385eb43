// The filter and the queue as plain loops. They have no use for the tolerances.
#include <array>
#include <numeric>
#include <random>

#include "peer.hpp"

// The last output. The FIR filter is evaluated only for the samples that decimation keeps.
Outcome filter(const Request&) {
    constexpr int length = 64;
    std::array<double, length> taps;
    for (int i = 0; i < length; ++i) taps[i] = (length - i) / 2080.0;
    // Each sample is stored twice, so that the last 64 are always contiguous, oldest first.
    std::array<double, 2 * length> samples{};
    Outcome outcome;
    double y = 0;
    for (int k = 0; k <= 480000; ++k) {
        const int slot = k % length;
        samples[slot] = std::sin(2 * M_PI * 440 * (k / 48000.0));
        samples[slot + length] = samples[slot];
        if (k % 4 != 0) continue;
        y = 0.9 * y + 0.1 * std::transform_reduce(taps.begin(), taps.end(), &samples[slot + 1], 0.0);
        ++outcome.steps;
    }
    outcome.final = {y};
    return outcome;
}

// The integral of the number that wait.
Outcome queue(const Request&) {
    constexpr double stop = 5e5;
    std::mt19937_64 random;
    std::exponential_distribution<double> gap(0.8), work(1);
    Outcome outcome;
    double time = 0, area = 0, arrival = gap(random), departure = INFINITY;
    for (long waiting = 0;; ++outcome.steps) {
        const double next = std::min({arrival, departure, stop});
        area += waiting * (next - time);
        time = next;
        if (time == stop) break;
        if (time == arrival) {
            ++waiting;
            arrival += gap(random);
        } else {
            departure = INFINITY;
        }
        if (waiting > 0 && departure == INFINITY) {
            --waiting;
            departure = time + work(random);
        }
    }
    outcome.final = {area};
    return outcome;
}

int main(int argc, char** argv) { return run_peer("loops", {{"filter", filter}, {"queue", queue}}, argc, argv); }
