// The cost of a place query against the size of the map.
//
// The first 400 keyframes come from rendered rooms, and are asked for from 0.7 m away. The descriptors of the others
// are each spliced from two of theirs, since random bits would spread over the vocabulary more evenly than real ones
// do.

#include <benchmark/benchmark.h>
#include <memory>

#include <cstddef>
#include <opencv2/core.hpp>
#include <vector>

#include "rise/sim/random.hpp"
#include "rise/sim/room_renderer.hpp"
#include "rise/vision/detail/places/place_recognizer.hpp"
#include "rise/vision/detail/tracking/feature_tracker.hpp"

namespace {

using namespace rise;
using vision::detail::View;

constexpr std::size_t kFeaturesPerKeyframe = 150;
constexpr std::size_t kRooms = 20;
constexpr std::size_t kImagesPerRoom = 5;
constexpr std::size_t kKeyframesPerImage = 4;  // An image's 720 corners are dealt out to these.

View view_of(const sim::RoomRenderer& room, std::size_t image, double aside_m) {
  const Eigen::Quaterniond heading(Eigen::AngleAxisd(1.25 * static_cast<double>(image), Eigen::Vector3d::UnitZ()));
  sim::GrayImage gray = room.render({0, heading, {aside_m, aside_m, 0}});
  vision::detail::CameraAttitude attitude(room.calibration());
  attitude.add({0, Eigen::Vector3d::Zero(), {0, 0, 9.81}});
  vision::detail::FeatureTracker tracker(room.calibration().camera, attitude, {}, std::make_shared<TrackId>(0), {});
  tracker.set_image(cv::Mat(gray.height_px, gray.width_px, CV_8UC1, gray.pixels.data()));
  return tracker.update(0).value();
}

struct Rooms {
  std::vector<vision::PlaceKeyframe> keyframes;
  std::vector<View> queries;  // Of the first image of each room.

  Rooms() {
    const sim::Room box(Eigen::Vector3d(-3, -3, -1.5), Eigen::Vector3d(3, 3, 1.5));
    for (std::size_t number = 0; number < kRooms; ++number) {
      const sim::RoomRenderer room(sim::default_calibration(), box, {number, 0, 2});
      for (std::size_t image = 0; image < kImagesPerRoom; ++image) add_keyframes(view_of(room, image, 0));
      queries.push_back(view_of(room, 0, 0.5));
    }
  }

  void add_keyframes(const View& view) {
    for (std::size_t part = 0; part < kKeyframesPerImage; ++part) {
      vision::PlaceKeyframe keyframe{0, view.up_camera.cast<float>(), {}};
      for (std::size_t i = 0; i < kFeaturesPerKeyframe; ++i) {
        const vision::detail::ViewPoint& point = view.points.at(i * kKeyframesPerImage + part);
        keyframe.features.push_back({keyframes.size() * kFeaturesPerKeyframe + i, point.bearing.cast<float>(),
                                     point.descriptors[vision::detail::kStoredScale]});
      }
      keyframes.push_back(keyframe);
    }
  }
};

const Rooms& rooms() {
  static const Rooms made;
  return made;
}

std::vector<vision::PlaceKeyframe> make_keyframes(std::size_t count) {
  const std::vector<vision::PlaceKeyframe>& real = rooms().keyframes;
  sim::Random random(1);
  const auto draw = [&] {
    const vision::PlaceKeyframe& keyframe = real[random.bits() % real.size()];
    return keyframe.features[random.bits() % kFeaturesPerKeyframe].descriptor;
  };
  std::vector<vision::PlaceKeyframe> keyframes = real;
  for (TrackId id = real.size() * kFeaturesPerKeyframe; keyframes.size() < count;) {
    for (vision::PlaceFeature& feature : keyframes.emplace_back(real[0]).features) {
      const vision::Descriptor first = draw();
      const vision::Descriptor second = draw();
      feature = {id++, feature.bearing_camera, {first[0], second[1], first[2], second[3]}};
    }
  }
  return keyframes;
}

bool answers(std::size_t query, std::size_t keyframe) {
  return keyframe / kKeyframesPerImage == query * kImagesPerRoom;
}

/// The vocabulary tree alone. `found` is the share of queries whose best keyframe is the right one.
void vocabulary_query(benchmark::State& state) {
  const auto count = static_cast<std::size_t>(state.range(0));
  vision::detail::PlaceIndex index;
  for (const vision::PlaceKeyframe& keyframe : make_keyframes(count)) index.add(keyframe);
  std::size_t next = 0;
  double found = 0;
  for ([[maybe_unused]] const auto iteration : state) {
    found += answers(next, index.query(rooms().queries[next]).at(0).keyframe) ? 1 : 0;
    next = (next + 1) % kRooms;
  }
  state.counters["found"] = {found, benchmark::Counter::kAvgIterations};
}

/// With the geometric verification of the candidates, the tests for ambiguity and the guided matching.
void verified_query(benchmark::State& state) {
  const auto count = static_cast<std::size_t>(state.range(0));
  vision::detail::PlaceRecognizer recognizer({}, make_keyframes(count));
  std::size_t next = 0;
  double found = 0;
  for ([[maybe_unused]] const auto iteration : state) {
    const std::vector<vision::detail::MapObservation> observations = recognizer.recognize(rooms().queries[next]);
    found += !observations.empty() && answers(next, observations[0].old_id / kFeaturesPerKeyframe) ? 1 : 0;
    next = (next + 1) % kRooms;
  }
  state.counters["found"] = {found, benchmark::Counter::kAvgIterations};
}

/// Growing the vocabulary from a loaded map.
void load_places(benchmark::State& state) {
  const std::vector<vision::PlaceKeyframe> keyframes = make_keyframes(static_cast<std::size_t>(state.range(0)));
  for ([[maybe_unused]] const auto iteration : state) {
    vision::detail::PlaceIndex index;
    for (const vision::PlaceKeyframe& keyframe : keyframes) index.add(keyframe);
    benchmark::DoNotOptimize(index);
  }
}

BENCHMARK(vocabulary_query)->Arg(1000)->Arg(10000)->Iterations(100)->Unit(benchmark::kMillisecond);
BENCHMARK(verified_query)->Arg(1000)->Arg(10000)->Iterations(100)->Unit(benchmark::kMillisecond);
BENCHMARK(load_places)->Arg(1000)->Arg(10000)->Iterations(1)->Unit(benchmark::kMillisecond);

}  // namespace

BENCHMARK_MAIN();
