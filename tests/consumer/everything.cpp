#include "everything.hpp"

bool components_work() {
  bool work = true;
#ifdef WITH_IO
  work = work && YAML::Load("rate_hz: 20")["rate_hz"].as<int>() == 20;
#endif
#ifdef WITH_VISION
  work = work && cv::ORB::create(300)->getMaxFeatures() == 300;
#endif
  return work;
}
