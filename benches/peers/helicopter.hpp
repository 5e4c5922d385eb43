// The take-off of Liu et al.: airframe, feedback linearisation and flight modes, written out flat.
#pragma once

#include <algorithm>
#include <cmath>

struct Helicopter {
    enum { PX, VX, PZ, VZ, PITCH, PITCH_RATE, THRUST, T1, T2, TILT };
    enum Mode { Hover, Accelerate, Cruise, Climb, CruiseHigh } mode = Hover;
    static constexpr double m = 4.9, g = 9.8, Iy = 0.271256, hM = 0.2943, MM = 25.23;

    // Position and its first four derivatives along one axis.
    struct Axis {
        double p, v, a, p3, p4;
        double hold_position(double target) const {
            return -(500 * (p - target) + 650 * v + 395 * a + 121 * p3 + 17.8 * p4);
        }
        double hold_velocity(double target) const { return -(100 * (v - target) + 110 * a + 57 * p3 + 12.8 * p4); }
        double hold_acceleration(double target) const { return -(20 * (a - target) + 18 * p3 + 7.8 * p4); }
    };

    void rate(const double* y, double* dy) const {
        const double thrust = y[THRUST], w = y[PITCH_RATE], t1 = y[T1], t2 = y[T2], tilt = y[TILT];
        const double s = std::sin(y[PITCH]), c = std::cos(y[PITCH]), sin_tilt = std::sin(tilt);
        const double dw = (MM * tilt + hM * thrust * sin_tilt) / Iy;
        const double across = 2 * w * t1 + thrust * dw, along = t2 - w * w * thrust;
        const Axis x{y[PX], y[VX], thrust * std::sin(y[PITCH] - tilt) / m, (w * thrust * c + t1 * s) / m,
                     (across * c + along * s) / m};
        const Axis z{y[PZ], y[VZ], g - thrust * std::cos(y[PITCH] - tilt) / m, (w * thrust * s - t1 * c) / m,
                     (across * s - along * c) / m};
        const double ux = mode == Hover        ? x.hold_position(0)
                          : mode == Accelerate ? x.hold_acceleration(0.392)
                                               : x.hold_velocity(mode == Climb ? 4.7 : 5);
        const double uz = mode == Climb ? z.hold_velocity(-1.7) : z.hold_position(mode == CruiseHigh ? -10 : -2);
        const double P = 3 * t2 * w + 3 * t1 * dw - w * w * w * thrust + t1 * hM * thrust * sin_tilt / Iy;
        const double Q = 3 * w * w * t1 + 3 * w * thrust * dw;
        const double ex = ux - (P * c - Q * s) / m, ez = uz - (P * s + Q * c) / m;
        dy[PX] = x.v;
        dy[VX] = x.a;
        dy[PZ] = z.v;
        dy[VZ] = z.a;
        dy[PITCH] = w;
        dy[PITCH_RATE] = dw;
        dy[THRUST] = t1;
        dy[T1] = t2;
        dy[T2] = m * (s * ex - c * ez);
        dy[TILT] = m * Iy * (c * ex + s * ez) / (thrust * (MM + hM * thrust * std::cos(tilt)));
    }

    // Positive when the mode is to be left.
    double guard(const double* y) const {
        switch (mode) {
            case Accelerate:
                return std::min(std::hypot(y[VX], y[VZ]) - 5, 0.05 - std::abs(y[PZ] + 2));
            case Cruise:
                return std::min(0.1 - std::abs(std::hypot(y[VX], y[VZ]) - 5),
                                0.01 - std::abs(std::atan2(y[VZ], y[VX])));
            case Climb:
                // Only the near side of the band |pz + 10| < 0.05, since one step could jump the whole of it.
                return -9.95 - y[PZ];
            default:
                return -1;
        }
    }

    void switch_mode() { mode = Mode(mode + 1); }
};
