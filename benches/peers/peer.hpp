// The command line, timing and output that every peer shares.
#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <exception>
#include <map>
#include <string>
#include <vector>

struct Request {
    double rtol, atol;
    int size;  // 0 asks for the workload's default.
    int size_or(int usual) const { return size > 0 ? size : usual; }
};

struct Outcome {
    long steps = 0, evaluations = 0, jacobians = 0;
    std::vector<double> final, events;
};

using Workloads = std::map<std::string, Outcome (*)(const Request&)>;

inline void print_list(const char* key, const std::vector<double>& values) {
    std::printf(", \"%s\": [", key);
    for (size_t i = 0; i < values.size(); ++i) std::printf(i ? ", %.17g" : "%.17g", values[i]);
    std::printf("]");
}

inline int run_peer(const char* peer, const Workloads& workloads, int argc, char** argv) try {
    if (argc < 4 || argc > 6 || !workloads.count(argv[1])) {
        std::fprintf(stderr, "usage: %s WORKLOAD RTOL ATOL [REPEATS [SIZE]]\nworkloads:", argv[0]);
        for (const auto& workload : workloads) std::fprintf(stderr, " %s", workload.first.c_str());
        std::fprintf(stderr, "\n");
        return 2;
    }
    const Request request{std::stod(argv[2]), std::stod(argv[3]), argc > 5 ? std::stoi(argv[5]) : 0};
    const auto workload = workloads.at(argv[1]);
    Outcome outcome;
    double seconds = INFINITY;
    for (int left = argc > 4 ? std::max(1, std::stoi(argv[4])) : 5; left > 0; --left) {
        const auto start = std::chrono::steady_clock::now();
        outcome = workload(request);
        seconds = std::min(seconds, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    }
    std::printf("{\"peer\": \"%s\", \"workload\": \"%s\", \"rtol\": %g, \"atol\": %g, \"seconds\": %.6g", peer, argv[1],
                request.rtol, request.atol, seconds);
    std::printf(", \"steps\": %ld, \"evaluations\": %ld, \"jacobians\": %ld", outcome.steps, outcome.evaluations,
                outcome.jacobians);
    print_list("final", outcome.final);
    print_list("events", outcome.events);
    std::printf("}\n");
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s: %s\n", peer, error.what());
    return 1;
}
