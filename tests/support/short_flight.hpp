#pragma once

#include "rise/sim/paths.hpp"
#include "rise/sim/simulator.hpp"

namespace rise::test {

/// The start of the usual laps, in their room.
inline sim::Recording short_flight(double duration_s, sim::SimulatorOptions options = {}) {
  options.room = sim::room_around(sim::circle_laps(1));
  return sim::simulate(sim::circle_laps(duration_s / sim::Circle().lap_s), options);
}

}  // namespace rise::test
