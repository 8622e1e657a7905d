# For the KITTI odometry sequences: rise_slam SEQUENCE --config examples/config/kitti.yaml
# They need no options. This one saves time: at four frames a second a point often goes unmatched for a frame or two,
# which is no loop.
loop_min_age_s: 15
