// The groups against their matrix forms and finite differences, and the residuals against what they are to mean.

#include <cmath>

#include "rise/nonlinear/residual_check.hpp"
#include "rise/nonlinear/residuals.hpp"
#include "rise/sim/random.hpp"
#include "rise/slam/detail/edge_error.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::Vector3d;
using Eigen::VectorXd;

MatrixXd matrix_of(const Rotation3& rotation) { return rotation.matrix(); }
MatrixXd matrix_of(const Pose2& pose) { return pose.isometry().matrix(); }
MatrixXd matrix_of(const Pose3& pose) { return pose.isometry().matrix(); }

MatrixXd generator(const Rotation3& /*group*/, const VectorXd& v) { return detail::skew(v); }
MatrixXd generator(const Pose2& /*group*/, const VectorXd& v) {
  return MatrixXd{{0, -v(2), v(0)}, {v(2), 0, v(1)}, {0, 0, 0}};
}
MatrixXd generator(const Pose3& /*group*/, const VectorXd& v) {
  return MatrixXd{{0, -v(5), v(4), v(0)}, {v(5), 0, -v(3), v(1)}, {-v(4), v(3), 0, v(2)}, {0, 0, 0, 0}};
}

MatrixXd times(const MatrixXd& a, const MatrixXd& b) { return a.lazyProduct(b); }
double gap(const MatrixXd& a, const MatrixXd& b) { return (a - b).norm(); }

MatrixXd power_series(const MatrixXd& A) {
  MatrixXd sum = MatrixXd::Identity(A.rows(), A.cols());
  for (int order = 60; order > 0; --order) sum = MatrixXd::Identity(A.rows(), A.cols()) + times(A, sum) / order;
  return sum;
}

TEMPLATE_TEST_CASE("a group agrees with its matrices and its finite differences", "[geometry]", Rotation3, Pose2,
                   Pose3) {
  using Group = TestType;
  using Tangent = typename Group::Tangent;
  using Traits = Manifold<Group>;
  constexpr int kSize = Traits::kDimension;
  constexpr int kAngles = std::is_same_v<Group, Pose2> ? 1 : 3;
  // On both sides of each change from a series to a closed form.
  const double angle_rad = GENERATE(0.0, 1e-9, 0.0099, 0.0101, 0.099, 0.101, 0.7, 3.1, 5.0);
  CAPTURE(angle_rad);
  sim::Random random(2);
  Tangent v = 2 * random.normal_vector<kSize>();
  v.template tail<kAngles>() *= angle_rad / v.template tail<kAngles>().norm();
  const Group x = Group::exp(v);
  const Group y = Group::exp(random.normal_vector<kSize>());
  const Tangent d = random.normal_vector<kSize>() / 3;

  CHECK(gap(matrix_of(x), power_series(generator(x, v))) < 1e-12);
  CHECK(gap(matrix_of(x * y), times(matrix_of(x), matrix_of(y))) < 1e-13);
  CHECK(gap(matrix_of(x * x.inverse()), matrix_of(Group())) < 1e-13);
  CHECK(gap(matrix_of(Group::exp(x.log())), matrix_of(x)) < 1e-12);
  CHECK(gap(matrix_of(x * Group::exp(d)), matrix_of(Group::exp(x.adjoint() * d) * x)) < 1e-12);
  CHECK(gap(Traits::minus(Traits::plus(x, d), x), d) < 1e-13);
  CHECK(gap(times(Group::left_jacobian(v), Group::inverse_left_jacobian(v)), MatrixXd::Identity(kSize, kSize)) < 1e-11);
  const auto by_tangent = [&](const VectorXd& step) -> VectorXd { return (Group::exp(v + step) * x.inverse()).log(); };
  CHECK(check_jacobian(by_tangent, Group::left_jacobian(v)).worst_error < 1e-9);
  const Group corrected = Traits::correct(y, v);
  const auto by_delta = [&](const VectorXd& step) -> VectorXd {
    return Traits::minus(Traits::correct(y, v + step), corrected);
  };
  CHECK(check_jacobian(by_delta, Traits::correction_jacobian(corrected, v)).worst_error < 1e-9);

  CHECK(check_residual([](const auto& a) { return a.log(); }, x).passed);
  CHECK(check_residual(
            [](const auto& a, const auto& step) { return Manifold<std::decay_t<decltype(a)>>::minus(a.exp(step), a); },
            y, v)
            .passed);
  CHECK(check_residual(residuals::prior(y), x).passed);
  CHECK(check_residual(residuals::between(Group::exp(d)), y, y * x).passed);
  CHECK(residuals::between(x)(y, y * x).norm() < 1e-13);
  if constexpr (kSize != kAngles)
    CHECK(check_residual(detail::EdgeError<kSize - kAngles>{Group::exp(d)}, y, y * x).passed);
}

TEST_CASE("a long chain of products stays rigid", "[geometry]") {
  Pose2 planar(1, 2, 0.3);
  Pose3 spatial = Pose3::exp({1, 2, 3, 0.1, 0.2, 0.3});
  for (int count = 0; count < 200; ++count) {
    planar = planar * planar.inverse() * planar;
    spatial = spatial * spatial.inverse() * spatial;
  }
  CHECK(planar.isometry().linear().isUnitary(1e-14));
  CHECK(spatial.isometry().linear().isUnitary(1e-14));
}

TEST_CASE("what is no rotation is refused", "[geometry]") {
  CHECK_THROWS_WITH(Rotation3(Eigen::Quaterniond(0, 0, 0, 0)), ContainsSubstring("unit length"));
  CHECK_THROWS_WITH(Rotation3(Eigen::Matrix3d(-Eigen::Matrix3d::Identity())), ContainsSubstring("not a rotation"));
  const Pose3 pose = Pose3::exp({1, 2, 3, 2, 1, -1});
  CHECK(gap(matrix_of(Pose3(pose.isometry())), matrix_of(pose)) < 1e-14);
}

TEST_CASE("the ready residuals measure what they say, with the right Jacobians", "[residuals]") {
  const Pose2 planar(1, 2, detail::kPi / 2);
  const Vector2d tree(1 - 4, 2 + 3);  // 3 ahead and 4 to the left.
  CHECK(gap(residuals::relative_position(Vector2d(1, 1))(planar, tree), Vector2d(2, 3)) < 1e-14);
  CHECK(gap(residuals::range_bearing(4, 0.5)(planar, tree), Vector2d(1, std::atan2(4, 3) - 0.5)) < 1e-14);
  CHECK(residuals::bearing(-3.0)(planar, tree) == Approx(std::atan2(4, 3) + 3 - 2 * detail::kPi));
  CHECK(gap(residuals::position_fix(Vector2d(1, 1), Vector2d(3, 4))(planar), Vector2d(-4, 4)) < 1e-14);
  CHECK(check_residual(residuals::relative_position(Vector2d(1, 1)), planar, tree).passed);
  CHECK(check_residual(residuals::range_bearing(4, 0.5), planar, tree).passed);
  CHECK(check_residual(residuals::between(tree), tree, Vector2d(1, 2)).passed);
  CHECK(check_residual(residuals::between(2.0), 1.0, 4.0).passed);
  CHECK(check_residual(residuals::prior(2.0), 1.0).passed);

  const Pose3 body = Pose3::exp({1, 2, 3, 0.3, -0.2, 1});
  const residuals::Pinhole camera{{400, 410}, {320, 240}, Pose3::exp({0.1, 0, 0, 1, 1, 0})};
  const Vector3d point = body * camera.T_body_camera * Vector3d(1, -2, 4);
  const auto reprojection = residuals::reprojection({400, 30}, camera);
  CHECK(gap(reprojection(body, point), Vector2d(20, 5)) < 1e-11);
  CHECK(reprojection(body, body * camera.T_body_camera * Vector3d(-1, 2, -4)).norm() > 1e4);
  CHECK(check_residual(reprojection, body, point).passed);
  CHECK(check_residual(residuals::range(1), body, body * body).passed);
  CHECK(check_residual(residuals::position_fix(point, Vector3d(1, 0, 2)), body).passed);
  const auto bearing = residuals::bearing(Vector3d(0, 2, 0));
  CHECK(bearing(body, body * Vector3d(std::sin(0.01), std::cos(0.01), 0)).norm() == Approx(0.01).epsilon(1e-4));
  CHECK(check_residual(bearing, body, point).passed);
}

TEST_CASE("a dual number differentiates each of its functions", "[residuals]") {
  const auto all = [](const auto& a, const auto& b) {
    using std::abs, std::acos, std::asin, std::atan, std::atan2, std::cos, std::exp, std::hypot, std::log, std::pow,
        std::remainder, std::sin, std::sqrt, std::tan, std::tanh;
    auto sum = +a;
    ((sum += b) *= a) -= 1 / b;
    sum /= 3 - a;
    Eigen::Matrix<decltype(sum), 16, 1> values;
    values << sum, abs(-a), sqrt(a), exp(a), log(a), sin(a), cos(a), tan(a), asin(a), acos(a), atan(a), tanh(a),
        pow(a, 2.5) + pow(a, b), hypot(a, b), atan2(a, b), remainder(9 * b, 2 * detail::kPi);
    return values;
  };
  CHECK(check_residual(all, 0.3, 1.7).worst_error < 1e-9);
  const Eigen::Matrix<Dual<1>, 16, 1> duals = all(Dual<1>(0.3), Dual<1>(1.7));
  for (int row = 0; row < 16; ++row) CHECK(duals(row).value == Approx(all(0.3, 1.7)(row)).epsilon(1e-14));
}

TEST_CASE("the checker finds the wrong entry of a hand-written Jacobian", "[residuals]") {
  const auto with_slope = [](double slope) {
    return [slope](double scale, const Vector2d& point, Vector2d* by_scale, Eigen::Matrix2d* by_point) -> Vector2d {
      if (by_scale != nullptr) *by_scale = point, *by_point = Vector2d(scale, slope).asDiagonal();
      return scale * point;
    };
  };
  CHECK(check_residual(with_slope(3), 3.0, Vector2d(1, 2)).passed);
  const JacobianCheck check = check_residual(with_slope(4), 3.0, Vector2d(1, 2));
  CHECK((!check.passed && check.row == 1 && check.column == 2));
  CHECK(check_residual([](const Pose2& pose, const Vector2d& point) { return pose * point; }, Pose2(1, 2, 3),
                       Vector2d(4, 5))
            .passed);
}

}  // namespace
}  // namespace rise::test
