// Columns by their names and units, and ground truth as people keep it.

#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/accuracy_table.hpp"
#include "rise/io/config_file.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/io/trajectory_file.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

ImuSample first_sample(const std::string& table) {
  const Scratch scratch;
  return io::ImuReader(scratch.write("data.csv", table)).read().value();
}

ImuState true_state(const std::string& table, Nanoseconds time_ns) {
  const Scratch scratch;
  return io::GroundTruthReader(scratch.write("data.csv", table)).at(time_ns).value();
}

TEST_CASE("The IMU's columns are found by the names and units of common tools") {
  const std::string si = "0.1,0.2,0.3,0,-4.903325,9.80665\n";
  const std::string accel_first = "0,-4.903325,9.80665,0.1,0.2,0.3\n";
  const std::string in_degrees_and_g = "5.729577951308,11.459155902616,17.188733853925,0,-0.5,1\n";
  const std::string ros =
      "angular_velocity.x,angular_velocity.y,angular_velocity.z,linear_acceleration.x,"
      "linear_acceleration.y,linear_acceleration.z\n";
  const std::vector<std::pair<std::string, std::string>> forms = {
      {"bagpy", "Time,header.stamp.secs,header.stamp.nsecs,header.frame_id," + ros + "9.5,7,5000000,imu," + si},
      {"ROS 2", "header.stamp.nanosec,header.stamp.sec," + ros + "5000000,7," + si},
      {"rostopic", "%time,field.header.stamp,field." + replaced(ros, ",", ",field.") + "9500000000,7005000000," + si},
      {"PlotJuggler", "__time,/imu/header/stamp,/imu/" + replaced(ros, ",", ",/imu/") + "9.5,7.005," + si},
      {"a unit in the name", "timestamp_us,gx,gy,gz,ax,ay,az\n7005000," + si},
      {"the axis first", "time_ms,xacc,yacc,zacc,xgyro,ygyro,zgyro\n7005," + accel_first},
      {"whole words",
       "t,accelerometer_x,accelerometer_y,accelerometer_z,gyroscope_x,gyroscope_y,gyroscope_z\n7.005," + accel_first},
      {"units in brackets",
       "t (s),wx (deg/s),wy [\xC2\xB0/s],wz [deg s^-1],ax (g),ay (g),az (g)\n7.005," + in_degrees_and_g},
      {"units in names", "t,gx_dps,gy_dps,gz_dps,ax_g,ay_g,az_g\n7.005," + in_degrees_and_g},
      {"a row of units", "t,gx,gy,gz,ax,ay,az\nms,deg/s,deg/s,deg/s,g,g,g\n7005," + in_degrees_and_g},
      {"units alone",
       "t,Kraft x [m/s2],Kraft y [m/s2],Kraft z [m/s2],Dreh x [rad/s],Dreh y [rad/s],Dreh z [rad/s]\n7.005," +
           accel_first}};
  for (const auto& [name, table] : forms) {
    INFO(name);
    const ImuSample sample = first_sample(table);
    CHECK(sample.time_ns == 7'005'000'000);
    CHECK(sample.gyro_rad_s.isApprox(Eigen::Vector3d(0.1, 0.2, 0.3), 1e-9));
    CHECK(sample.accel_m_s2.isApprox(Eigen::Vector3d(0, -4.903325, 9.80665), 1e-9));
  }
  CHECK_THAT(refusal([&] { first_sample("t,gx [LSB],gy,gz,ax,ay,az\n7.005," + si); }),
             ContainsSubstring("column 2 has the unit 'lsb'"));
  CHECK_THAT(refusal([&] { first_sample("t,a [g],b [g],c [g],d,e,f\n7.005," + si); }),
             ContainsSubstring("'g', which is not known for w_x"));
}

TEST_CASE("Track rows with a split stamp are grouped by both of its parts") {
  const Scratch scratch;
  io::TrackReader tracks(scratch.write("tracks.csv", "secs,nsecs,id,u,v\n7,5,1,2,3\n7,5,2,2,3\n7,50000005,1,2,3\n"));
  CHECK(tracks.read().value().observations.size() == 2);
  CHECK(tracks.read().value().time_ns == 7'050'000'005);
}

TEST_CASE("The ground truth's quaternion is read in its own order") {
  for (const char* table :
       {"time,pos_x,pos_y,pos_z,quat_x,quat_y,quat_z,quat_w\n0.5,1,2,3,0,0,0.6,0.8\n", "0.5 1 2 3 0 0 0.6 0.8\n",
        "0.5,1,2,3,0.8,0,0,0.6\n", "t,qw,qx,qy,qz,x [mm],y [mm],z [mm]\n0.5,0.8,0,0,0.6,1000,2000,3000\n"}) {
    INFO(table);
    const ImuState state = true_state(table, 500'000'000);
    CHECK(state.p_world_imu.isApprox(Eigen::Vector3d(1, 2, 3)));
    CHECK(state.q_world_imu.isApprox(Eigen::Quaterniond(0.8, 0, 0, 0.6)));
  }
  CHECK_THAT(refusal([] { true_state("t,x,y,z,att_x,att_y,att_z,att_w\n0.5,1,2,3,0,0,0.6,0.8\n", 0); }),
             ContainsSubstring("column 5 is named 'attx', where q_w is expected"));
}

TEST_CASE("A row of the ground truth without a pose is a gap, and is counted") {
  const Scratch scratch;
  io::GroundTruthReader truth(scratch.write(
      "data.csv",
      "0.1,nan,nan,nan,nan,nan,nan,nan\n0.5,0,0,0,1,0,0,0\n0.6,,,,,,,\n0.7,NaN,0,0,1,0,0,0\n0.9,4,0,0,1,0,0,0\n"));
  CHECK(truth.at(600'000'000).value().p_world_imu.x() == Approx(1));
  CHECK(truth.rows_without_pose() == 3);
}

TEST_CASE("The state of a marker is moved to the IMU") {
  // The IMU stands still and turns at 1 rad/s. The marker is 2 m along its x axis.
  const Scratch scratch;
  std::string table;
  for (const double time_s : {0.5, 0.51}) {
    table += io::detail::format_exact(time_s);
    const double c = std::cos(time_s);
    const double s = std::sin(time_s);
    io::detail::append_fixed(table, ',',
                             {2 * c, 2 * s, 0, std::cos(time_s / 2), 0, 0, std::sin(time_s / 2), -2 * s, 2 * c, 0}, 12);
    table += '\n';
  }
  io::GroundTruthReader truth(scratch.write("data.csv", table), Eigen::Isometry3d(Eigen::Translation3d(2, 0, 0)));
  const ImuState state = truth.at(500'000'000).value();
  CHECK(state.p_world_imu.norm() < 1e-9);
  CHECK(state.v_world_imu.norm() < 1e-6);
}

TEST_CASE("What is written keeps its meaning in other readers") {
  const Scratch scratch;
  io::write_landmarks(scratch / "map.ply", {Landmark{0, {500000.1234, 5400000.1234, 1}}});
  CHECK_THAT(read_text(scratch / "map.ply"),
             ContainsSubstring("property double y") && ContainsSubstring(" 5400000.1234 "));

  io::RunResult run;
  run.config.slam.pixel_sigma_px = 1e-5;
  CHECK_THAT(io::to_yaml(run.config), ContainsSubstring("pixel_sigma_px: 1.0e-05\n"));

  run.sequence_name = "<b>__my_walk__|";
  run.failure = "<i>";
  io::AccuracyTable table;
  table.add(run);
  CHECK_THAT(table.markdown(), ContainsSubstring(R"(| \<b\>\_\_my_walk\_\_\| |)") && ContainsSubstring(R"(: \<i\>)"));
}

}  // namespace
}  // namespace rise::test
