#include "rise/vi/detail/update/track_table.hpp"

#include "support/catch.hpp"

namespace rise::detail {
namespace {

TEST_CASE("a track that loses its landmark is no revisit any more, whichever way it loses it") {
  KeyMap landmark_of;
  landmark_of.set(7, 3);
  TrackTable tracks(1, 10);
  tracks.observe({0, {{7, {10, 20}}}}, 0, landmark_of);
  Track& track = *tracks.begin();
  REQUIRE(track.link().candidate() == 3);
  track.link().accept_candidate({});
  track.link().note_use(true);
  REQUIRE((track.link().is_revisit() && track.link().is_on_map() && track.link().landmark() == 3));

  SECTION("it moves") {
    track.mark_moving();
    CHECK_FALSE(track.link().has_candidate());
  }
  SECTION("it is demoted") {
    track.link().demote();
    CHECK(track.link().candidate() == 3);
  }
  CHECK_FALSE(track.link().has_landmark());
  CHECK_FALSE(track.link().is_revisit());
  CHECK_FALSE(track.link().is_on_map());
}

}  // namespace
}  // namespace rise::detail
